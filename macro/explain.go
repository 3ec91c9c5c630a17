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

const maxNotes = 8 // of each kind, for one line

// Explain extends err with each of the given lines that it points to: the
// macros in the line that are undefined or empty or that bring quotes or blanks,
// and its text after macros.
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
	if l.written != nil {
		notes = append(notes, l.written.notes()...)
	}
	if strings.Contains(l.Text, "\u00a0") {
		notes = append(notes, "the line has a no-break space")
	}
	return notes
}

// notes expands the line again, and names the macros that may have broken it.
func (w *written) notes() []string {
	var notes []string
	var quotes quoting
	e := newExpander(w.macros)
	e.watch = func(name, value string) {
		fault := suspect(value, quotes.open(e.line.text))
		note := "the macro " + lexer.Shorten(name) + " " + fault
		if fault != "" && len(notes) < maxNotes && !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	_ = e.feed(&e.line, w.text) // which has succeeded before
	return notes
}

// suspect says what is in a macro's value that may change how a line splits into
// words. Quote is the one that is open where the macro stands, or 0.
func suspect(value string, quote byte) string {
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

// A quoting follows the quotes in a text that grows.
type quoting struct {
	read  int // bytes
	quote byte
}

// open returns the quote that is open at the end of text, or 0.
func (q *quoting) open(text []byte) byte {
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

// visible keeps a line from sending control codes to the terminal.
func visible(text string) string {
	text = lexer.Shorten(text)
	if strings.ContainsFunc(text, func(r rune) bool { return r != '\t' && unicode.IsControl(r) }) {
		return strconv.Quote(text)
	}
	return text
}
