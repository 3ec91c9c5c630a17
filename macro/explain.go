package macro

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"mogrify/lexer"
)

// Explain extends err with each of the given lines that it points to: the
// macros in the line that are undefined or empty, and its text after macros.
func Explain(err error, files ...[]Line) error {
	var notes, quotes []string
	for cause := err; ; {
		at, ok := errors.AsType[*lexer.Error](cause)
		if !ok {
			break
		}
		if line := lineAt(files, at.Pos); line != nil {
			notes = append(notes, line.notes()...)
			quotes = append(quotes, fmt.Sprintf("\n  %s line %d: %s", line.Pos.File, line.Pos.Line, visible(line.Text)))
		}
		cause = at.Err
	}
	switch {
	case quotes == nil:
		return err
	case notes == nil:
		return fmt.Errorf("%w%s", err, strings.Join(quotes, ""))
	}
	return fmt.Errorf("%w (%s)%s", err, strings.Join(slices.Compact(notes), "; "), strings.Join(quotes, ""))
}

func lineAt(files [][]Line, pos lexer.Position) *Line {
	for _, lines := range files {
		for i := range lines {
			if lines[i].Pos.Line == pos.Line && lines[i].Pos.File == pos.File {
				return &lines[i]
			}
		}
	}
	return nil
}

func (l *Line) notes() []string {
	var notes []string
	for rest := l.Text; len(notes) < 5; {
		name, after, ok := Undefined(rest)
		if !ok {
			break
		}
		if note := "the macro " + name + " is not defined"; !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
		rest = after
	}
	if l.empty != nil {
		for _, name := range *l.empty {
			notes = append(notes, "the macro "+name+" is empty")
		}
	}
	if strings.Contains(l.Text, "\u00a0") {
		notes = append(notes, "the line has a no-break space")
	}
	return notes
}

// Undefined finds the first reference that is left in text after substitution.
// It returns the macro's name and the text that follows.
func Undefined(text string) (name, rest string, found bool) {
	if _, text, found = strings.Cut(text, "$("); !found {
		return "", "", false
	}
	name, rest, found = strings.Cut(text, ")")
	if inner := strings.LastIndex(name, "$("); inner >= 0 {
		name = name[inner+2:]
	}
	return lexer.Shorten(name), rest, found
}

// visible keeps a line from sending control codes to the terminal.
func visible(text string) string {
	text = lexer.Shorten(text)
	if strings.ContainsFunc(text, func(r rune) bool { return r != '\t' && unicode.IsControl(r) }) {
		return strconv.Quote(text)
	}
	return text
}
