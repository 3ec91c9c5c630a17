package macro

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
)

// maxSubstituted limits the bytes that macros add to all the lines together.
const maxSubstituted = 256 << 20

// An expander substitutes macros until the text has no reference to a defined macro.
//
// The expander makes one pass. It copies the input to a buffer, and at each ")" looks back in
// the buffer for the nearest "$(". If the name between the two is defined, the reference is cut
// off the buffer, and the macro's value is fed in as if it were input. So inner references are
// replaced first, and a reference that substitution creates, as in $(LIB_$(ARCH)), is found too.
// A ")" that closes no defined macro stays for good, so no later search looks back past it.
type expander struct {
	macros      map[string]string
	expanded    map[string]string // the expanded values of the macros that refer to other macros
	active      []string          // the macros being substituted, outermost first
	substituted int               // the bytes of all values substituted so far
	line        buffer            // the current line
	lastName    string            // the latest name looked up; reusing it often saves an allocation

	// onSubstitute, if set, is called with each macro and its expanded value, before the value
	// is added to the text. A macro inside the value of another is reported only when the outer
	// macro is first expanded.
	onSubstitute func(name, value string)
}

func newExpander(macros map[string]string) expander {
	return expander{macros: macros, expanded: map[string]string{}}
}

// A buffer holds the expanded text so far.
type buffer struct {
	text  []byte
	floor int // the offset after the last ")" in text; no reference can start earlier
}

// expand substitutes the macros in l.
func (e *expander) expand(l *Line) error {
	if len(e.macros) == 0 || !strings.Contains(l.Text, "$(") {
		return nil
	}
	e.line = buffer{text: e.line.text[:0]}
	if err := e.feed(&e.line, l.Text); err != nil {
		return err
	}
	if string(e.line.text) != l.Text {
		l.unexpanded = &unexpandedLine{l.Text, e.macros}
		l.Text = lexer.Trim(string(e.line.text))
	}
	return nil
}

// feed appends text to buf, and substitutes each reference that a ")" in text closes.
func (e *expander) feed(buf *buffer, text string) error {
	for {
		before, after, closes := strings.Cut(text, ")")
		buf.text = append(buf.text, before...)
		text = after
		if len(buf.text) > lexer.MaxLine {
			return lexer.ErrLineTooLong
		}
		if !closes {
			return nil
		}
		name, value, defined := e.cutReference(buf)
		if !defined {
			buf.text = append(buf.text, ')')
			buf.floor = len(buf.text)
		} else if err := e.substitute(buf, name, value); err != nil {
			return err
		}
	}
}

// cutReference removes "$(NAME" from the end of buf, if that macro is defined.
func (e *expander) cutReference(buf *buffer) (name, value string, defined bool) {
	start := len(buf.text) - 2
	for start >= buf.floor && (buf.text[start] != '$' || buf.text[start+1] != '(') {
		start--
	}
	if start < buf.floor {
		return "", "", false
	}
	if string(buf.text[start+2:]) != e.lastName {
		e.lastName = string(buf.text[start+2:])
	}
	value, defined = e.macros[e.lastName]
	if defined {
		buf.text = buf.text[:start]
	}
	return e.lastName, value, defined
}

// substitute appends the expanded value of a macro to buf.
func (e *expander) substitute(buf *buffer, name, value string) error {
	if loop := slices.Index(e.active, name); loop >= 0 {
		return fmt.Errorf("macro loop: %s -> %s", strings.Join(e.active[loop:], " -> "), name)
	}
	e.active = append(e.active, name)
	defer func() { e.active = e.active[:len(e.active)-1] }()

	value, err := e.expandValue(name, value)
	if err != nil {
		return err
	}
	e.substituted += len(value)
	if e.substituted > maxSubstituted {
		return errors.New("macros add more than the limit of 256 MiB to the input")
	}
	if e.onSubstitute != nil {
		e.onSubstitute(name, value)
	}
	return e.feed(buf, value)
}

// expandValue returns the value of a macro with the macros inside substituted. The result is
// cached. Otherwise a chain of macros that each use the next one twice, and that ends in an
// empty macro, would take exponential time without reaching any limit on size.
func (e *expander) expandValue(name, value string) (string, error) {
	if !strings.Contains(value, "$(") {
		return value, nil
	}
	if value, ok := e.expanded[name]; ok {
		return value, nil
	}
	var out buffer
	if err := e.feed(&out, value); err != nil {
		return "", err
	}
	e.expanded[name] = string(out.text)
	return e.expanded[name], nil
}
