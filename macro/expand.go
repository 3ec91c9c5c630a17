package macro

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
)

// maxWork bounds the macro text read for one line. Macros that double down to
// nothing never make the line long.
const maxWork = 4 * lexer.MaxLine

// expand substitutes the macros in l until none that is defined is left.
func (l *Line) expand(macros map[string]string) error {
	if len(macros) == 0 || !strings.Contains(l.Text, "$(") {
		return nil
	}
	e := expander{macros: macros, out: make([]byte, 0, 2*len(l.Text))}
	if err := e.feed(l.Text); err != nil {
		return err
	}
	l.Text = lexer.Trim(string(e.out))
	if empty := e.empty; empty != nil {
		l.empty = &empty
	}
	return nil
}

// An expander looks for references in its output and not in its input, so it
// finds those that substitution creates, as in $(LIB_$(ARCH)).
type expander struct {
	macros map[string]string
	out    []byte
	open   []int    // offsets in out of each "$(" that still waits for its ")"
	active []string // the macros being substituted, outermost first
	empty  []string
	work   int
}

func (e *expander) feed(text string) error {
	if e.work += len(text); e.work > maxWork {
		return errors.New("macros expand beyond the limit of 16 MiB for a line")
	}
	for i := range len(text) {
		switch c := text[i]; {
		case c == '(' && len(e.out) > 0 && e.out[len(e.out)-1] == '$':
			e.open = append(e.open, len(e.out)-1)
		case c == ')' && len(e.open) > 0:
			start := e.open[len(e.open)-1]
			if value, ok := e.macros[string(e.out[start+2:])]; ok {
				if err := e.substitute(start, value); err != nil {
					return err
				}
				continue
			}
			e.open = e.open[:0]
		}
		e.out = append(e.out, text[i])
	}
	if len(e.out) > lexer.MaxLine {
		return lexer.ErrLineTooLong
	}
	return nil
}

// substitute replaces the reference that starts at out[start].
func (e *expander) substitute(start int, value string) error {
	name := string(e.out[start+2:])
	if loop := slices.Index(e.active, name); loop >= 0 {
		return fmt.Errorf("macro loop: %s -> %s", strings.Join(e.active[loop:], " -> "), name)
	}
	if value == "" && !slices.Contains(e.empty, name) {
		e.empty = append(e.empty, name)
	}
	e.out, e.open = e.out[:start], e.open[:len(e.open)-1]
	e.active = append(e.active, name)
	err := e.feed(value)
	e.active = e.active[:len(e.active)-1]
	return err
}
