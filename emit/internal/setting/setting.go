// Package setting gives the settings of a format their values. A format lists its
// settings in a [Table], each bound to a variable of its own, and
// [Resolver.Resolve] fills the variables from the set lines and from -X.
//
// Of these sources, a later one wins: the default, the set lines in their order
// (an input image's come first), a flag such as --comp, and -X. A format passes a
// flag by putting its value into the variable beforehand.
package setting

import (
	"strings"

	"mogrify/lexer"
)

// A Table is the settings of one format.
type Table struct {
	Format string // what their full names start with, before a dot
	Specs  []Spec
	// Strict makes an unknown name an error. In the other formats it is a warning,
	// because streams that have such names must keep working.
	Strict bool
}

// A Spec describes one setting.
type Spec struct {
	// Name follows the format's. If it ends in ".NAME", any text may stand for NAME.
	Name  string
	Value string // what help calls the value, such as SIZE; "" for a switch
	Help  string
	Field Field

	Short bool // -X takes Name alone too
	Many  bool // a line may have several values, and -X may be repeated to give them
}

// An Origin is where a value came from. Its zero value stands for the default.
type Origin struct {
	IsFlag bool
	Line   lexer.Position
}

// Origins has the origin of each setting, by [Spec.Name].
type Origins map[string]Origin

// find returns the spec for a full name, and the text that stands for its NAME.
func (t *Table) find(name string) (_ *Spec, rest string) {
	name, isOurs := strings.CutPrefix(name, t.Format+".")
	for i := 0; isOurs && i < len(t.Specs); i++ {
		stem, takesName := strings.CutSuffix(t.Specs[i].Name, "NAME")
		rest, matches := strings.CutPrefix(name, stem)
		if matches && takesName == (rest != "") {
			return &t.Specs[i], rest
		}
	}
	return nil, ""
}

// FindWord returns the spec that a word of -X sets, or nil.
func (t *Table) FindWord(word string) (_ *Spec, rest string) {
	name, _, _ := strings.Cut(word, "=")
	if spec, rest := t.find(t.Format + "." + name); spec != nil && spec.Short {
		return spec, rest
	}
	return t.find(name)
}

// WordName returns the shortest name by which -X takes a spec.
func (t *Table) WordName(spec *Spec) string {
	if spec.Short {
		return spec.Name
	}
	return t.Format + "." + spec.Name
}

// Words returns the words of -X that give the variables the values that they have.
func (t *Table) Words() (words []string) {
	for i := range t.Specs {
		spec := &t.Specs[i]
		switch text := spec.Field.text(); {
		case text == "":
		case spec.Value == "":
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
	word, rest, _ := strings.Cut(strings.TrimPrefix(name, t.Format+"."), ".")
	if rest != "" {
		word += ".NAME"
	}
	return lexer.Suggest(word, t.names())
}
