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

// maxNotes limits how many macros [Explain] names for one line. The limit applies separately to the
// undefined macros and to the defined macros.
const maxNotes = 8

// Explain extends err with details of each line in files that err points to. It names the
// line's macros that are undefined or empty, or whose values have quotes or blanks. It also
// quotes the line as it is after substitution.
func Explain(err error, files ...[]Line) error {
	var notes, quotes []string
	for cause := err; ; {
		at, ok := errors.AsType[*lexer.Error](cause)
		if !ok {
			break
		}
		if line := lineAt(files, at.Pos); line != nil {
			notes = append(notes, line.notes()...)
			quote := fmt.Sprintf("\n  %s line %d: %s", line.Pos.File, line.Pos.Line, forTerminal(line.Text))
			quotes = append(quotes, quote)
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

// lineAt returns the line at pos, whatever the column, or nil if files has no such line.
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

// notes returns the likely causes of an error in the line.
func (l *Line) notes() []string {
	var notes []string
	for rest := l.Text; len(notes) < maxNotes; {
		name, after, ok := Undefined(rest)
		if !ok {
			break
		}
		if note := "the macro " + name + " is not defined"; !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
		rest = after
	}
	if l.unexpanded != nil {
		notes = append(notes, l.unexpanded.notes()...)
	}
	if strings.Contains(l.Text, "\u00a0") {
		notes = append(notes, "the line has a no-break space")
	}
	return notes
}

// notes expands the line again, and names the macros that may have broken it.
func (u *unexpandedLine) notes() []string {
	var notes []string
	var quotes quoteTracker
	e := newExpander(u.macros)
	e.onSubstitute = func(name, value string) {
		hazard := describeHazard(value, quotes.open(e.line.text))
		note := "the macro " + lexer.Shorten(name) + " " + hazard
		if hazard != "" && len(notes) < maxNotes && !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	_ = e.feed(&e.line, u.text) // The same expansion succeeded when the line was read.
	return notes
}

// describeHazard says what in a macro's value may change how a line splits into words, or
// returns "". The argument quote is the quote that is open where the macro stands, or 0.
func describeHazard(value string, quote byte) string {
	switch {
	case value == "":
		return "is empty"
	case quote != 0 && strings.IndexByte(value, quote) >= 0:
		return "has quotes of its own, and stands between quotes"
	case quote == 0 && strings.ContainsAny(value, `"'`):
		return "has quotes"
	case quote == 0 && strings.ContainsFunc(value, unicode.IsSpace):
		return "has blanks, and stands outside quotes"
	case strings.HasSuffix(value, `\`):
		return "ends in a backslash"
	}
	return ""
}

// A quoteTracker tracks which quote is open in a text that grows between calls.
type quoteTracker struct {
	read  int  // how many bytes of the text have been scanned
	quote byte // the quote that is open after those bytes, or 0
}

// open returns the quote that is open at the end of text, or 0.
func (q *quoteTracker) open(text []byte) byte {
	for q.read = min(q.read, len(text)); q.read < len(text); q.read++ {
		switch c := text[q.read]; {
		case c == '\\' && q.quote != 0:
			q.read++
		case c == q.quote:
			q.quote = 0
		case q.quote == 0 && (c == '"' || c == '\''):
			q.quote = c
		}
	}
	return q.quote
}

// Undefined finds the first reference that is left in text after substitution.
// It returns the macro's name and the text that follows.
func Undefined(text string) (name, rest string, found bool) {
	_, text, found = strings.Cut(text, "$(")
	if !found {
		return "", "", false
	}
	name, rest, found = strings.Cut(text, ")")
	if inner := strings.LastIndex(name, "$("); inner >= 0 {
		name = name[inner+2:]
	}
	return lexer.Shorten(name), rest, found
}

// forTerminal shortens a line, and quotes it if it would send control codes to the terminal.
func forTerminal(text string) string {
	text = lexer.Shorten(text)
	if strings.ContainsFunc(text, func(r rune) bool { return r != '\t' && unicode.IsControl(r) }) {
		return strconv.Quote(text)
	}
	return text
}
