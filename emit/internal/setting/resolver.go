package setting

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
)

// A Resolver holds the set lines and the words of -X of one run, for all formats.
type Resolver struct {
	Lines []lexer.Action // the set lines
	Words []string       // the arguments of -X
	Warn  func(message string)

	used map[string]bool // the words that have set a variable
}

// Resolve fills the variables of a table, and returns where each value came from. A variable
// that is not zero beforehand counts as set by a flag. The value of a line is checked even if
// a flag overrides the line.
func (r *Resolver) Resolve(t Table) (Origins, error) {
	origins := Origins{}
	for _, spec := range t.Specs {
		origins[spec.Name] = Origin{IsFlag: spec.Field.text() != ""}
	}
	for i := range r.Lines {
		if err := r.applyLine(&t, &r.Lines[i], origins); err != nil {
			return nil, r.Lines[i].Origin().Wrap(err)
		}
	}
	return origins, r.applyWords(&t, origins)
}

// Used reports whether a word has set a variable in any table that has been resolved.
func (r *Resolver) Used(word string) bool { return r.used[word] }

// applyLine applies one set line. It ignores a line whose name is not for the table's format.
func (r *Resolver) applyLine(t *Table, line *lexer.Action, origins Origins) error {
	name := line.Get("name")
	if !strings.HasPrefix(name, t.Format+".") {
		return nil
	}
	spec, rest := t.find(name)
	// Some settings treat a $(NAME) that is left in a value as an undefined macro. If the line has the attribute
	// escape=percent, which sets line.Escaped, they take the $(NAME) as literal text instead.
	given := Given{Rest: rest, Values: line.Values("value"), Literal: line.Escaped}
	var err error
	switch {
	case spec == nil && t.Strict:
		known := strings.Join(t.names(), ", ")
		return fmt.Errorf("unknown setting %s%s; after %s. there are %s",
			lexer.Shorten(name), t.suggest(name), t.Format, known)
	case spec == nil:
		r.Warn(line.Origin().Errorf("the setting %s has no effect%s", name, t.suggest(name)).Error())
	case len(given.Values) != 1 && !spec.Many:
		return fmt.Errorf("%s takes one value, not %d", name, len(given.Values))
	case origins[spec.Name].IsFlag:
		err = spec.Field.check(given)
	default:
		origins[spec.Name] = Origin{Line: line.Origin()}
		err = spec.Field.set(given)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", lexer.Shorten(name), err)
	}
	return nil
}

// applyWords applies the words of -X. It ignores a word that names no setting of the table.
func (r *Resolver) applyWords(t *Table, origins Origins) error {
	if r.used == nil {
		r.used = map[string]bool{}
	}
	earlier := map[*Spec][]string{} // the values so far of each spec that has Many
	for _, word := range r.Words {
		spec, rest := t.FindWord(word)
		if spec == nil {
			continue
		}
		_, value, hasValue := strings.Cut(word, "=")
		switch {
		case spec.Value == "" && !hasValue: // The word is the name of a switch.
			value = "true"
		// An empty value is accepted only after an equals sign, and only for a setting that has no short name.
		case value == "" && (spec.Short || !hasValue):
			return fmt.Errorf("-X %s: it needs a value: %s=%s", word, t.WordName(spec), cmp.Or(spec.Value, "true"))
		}
		values := append(slices.Clone(earlier[spec]), value)
		if spec.Many {
			earlier[spec] = values
		}
		if err := spec.Field.set(Given{Rest: rest, Values: values, Literal: true}); err != nil {
			return fmt.Errorf("-X %s: %w", word, err)
		}
		origins[spec.Name] = Origin{IsFlag: true}
		r.used[word] = true
	}
	return nil
}
