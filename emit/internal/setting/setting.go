// Package setting gives values to the settings of an output format. The set lines of a stream
// and the arguments of -X go in, and the format's own typed variables are filled. A format
// lists its settings in a [Table], which binds each setting to a variable. Start reading at
// [Resolver.Resolve].
//
// A value can come from four sources. Each source overrides those before it:
//
//  1. the default;
//  2. the set lines, in their order, starting with those of an input image;
//  3. a flag such as --comp, whose value the format stores in the variable beforehand;
//  4. -X.
//
// In this package, a "word" is one argument of -X, in the form NAME or NAME=VALUE.
package setting

import (
	"strings"

	"mogrify/lexer"
)

// A Table lists the settings of one format.
type Table struct {
	Format string // The full name of a setting is Format + "." + Spec.Name.
	Specs  []Spec
	// Strict makes a set line with an unknown name an error. Without Strict, such a line
	// gets a warning, because existing streams with such lines must keep working.
	Strict bool
}

// A Spec describes one setting.
type Spec struct {
	// Name is the name without the format. If Name ends in ".NAME", the spec stands for a
	// family of settings, and any text may take the place of NAME.
	Name  string
	Value string // the placeholder for the value in help, such as SIZE; "" for a switch
	Help  string
	Field Field

	Short bool // -X also accepts Name without the format.
	Many  bool // A line may have several values, and -X may be repeated to give several.
}

// An Origin says where a value came from. The zero Origin stands for the default.
type Origin struct {
	IsFlag bool           // The value came from a flag or from -X.
	Line   lexer.Position // the position of the set line, if the value came from a line
}

// Origins has the origin of each setting, by [Spec.Name].
type Origins map[string]Origin

// find returns the spec for a full name, or nil. If the spec's name ends in NAME, rest is
// the text that takes the place of NAME.
func (t *Table) find(fullName string) (_ *Spec, rest string) {
	name, isThisFormat := strings.CutPrefix(fullName, t.Format+".")
	if !isThisFormat {
		return nil, ""
	}
	for i := range t.Specs {
		prefix, isFamily := strings.CutSuffix(t.Specs[i].Name, "NAME")
		rest, hasPrefix := strings.CutPrefix(name, prefix)
		// A family needs some text in place of NAME, and any other spec must match the whole name.
		if hasPrefix && isFamily == (rest != "") {
			return &t.Specs[i], rest
		}
	}
	return nil, ""
}

// FindWord returns the spec that a word of -X sets, or nil. The second result is the value for [Given.Rest].
func (t *Table) FindWord(word string) (_ *Spec, rest string) {
	name, _, _ := strings.Cut(word, "=")
	if spec, rest := t.find(t.Format + "." + name); spec != nil && spec.Short {
		return spec, rest
	}
	return t.find(name)
}

// WordName returns the shortest name that -X accepts for a spec.
func (t *Table) WordName(spec *Spec) string {
	if spec.Short {
		return spec.Name
	}
	return t.Format + "." + spec.Name
}

// Words returns the words of -X that would reproduce the current values of the variables.
// It leaves out the variables that have their zero value.
func (t *Table) Words() (words []string) {
	for i := range t.Specs {
		spec := &t.Specs[i]
		text := spec.Field.text()
		switch {
		case text == "":
		case spec.Value == "": // A switch is given by its name alone.
			words = append(words, t.WordName(spec))
		default:
			words = append(words, t.WordName(spec)+"="+text)
		}
	}
	return words
}

func (t *Table) names() (names []string) {
	for _, spec := range t.Specs {
		names = append(names, spec.Name)
	}
	return names
}

// suggest returns a hint at the name that was probably meant, or "".
func (t *Table) suggest(name string) string {
	specName, rest, _ := strings.Cut(strings.TrimPrefix(name, t.Format+"."), ".")
	if rest != "" { // A further dot suggests a family, such as label.NAME.
		specName += ".NAME"
	}
	return lexer.Suggest(specName, t.names())
}
