package macro

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
)

// maxSubstituted bounds what macros put into all the lines together.
const maxSubstituted = 256 << 20

// An expander substitutes macros until none that is defined is left.
type expander struct {
	macros      map[string]string
	expanded    map[string]string // the values that hold macros, with those substituted
	active      []string          // the macros being substituted, outermost first
	substituted int               // bytes
	line        output
	lastName    string // kept since neighbouring lines mostly use the same macro

	// watch, if set, is told of each macro with its expanded value, before that
	// joins the text. It hears of those inside another's value only once.
	watch func(name, value string)
}

func newExpander(macros map[string]string) expander {
	return expander{macros: macros, expanded: map[string]string{}}
}

// An output is a text being expanded. References are looked for here and not in
// the input, to find those that substitution creates, as in $(LIB_$(ARCH)).
type output struct {
	text  []byte
	floor int // no reference starts before this offset, since a ")" is there
}

func (e *expander) expand(l *Line) error {
	if len(e.macros) == 0 || !strings.Contains(l.Text, "$(") {
		return nil
	}
	e.line = output{text: e.line.text[:0]}
	if err := e.feed(&e.line, l.Text); err != nil {
		return err
	}
	if string(e.line.text) != l.Text {
		l.written = &written{l.Text, e.macros}
		l.Text = lexer.Trim(string(e.line.text))
	}
	return nil
}

func (e *expander) feed(out *output, text string) error {
	for {
		before, after, closes := strings.Cut(text, ")")
		out.text, text = append(out.text, before...), after
		if len(out.text) > lexer.MaxLine {
			return lexer.ErrLineTooLong
		}
		if !closes {
			return nil
		}
		name, value, defined := e.cutReference(out)
		if !defined {
			out.text = append(out.text, ')')
			out.floor = len(out.text)
		} else if err := e.substitute(out, name, value); err != nil {
			return err
		}
	}
}

// cutReference removes "$(NAME" from the end of out, if that macro is defined.
func (e *expander) cutReference(out *output) (name, value string, defined bool) {
	start := len(out.text) - 2
	for start >= out.floor && (out.text[start] != '$' || out.text[start+1] != '(') {
		start--
	}
	if start < out.floor {
		return "", "", false
	}
	if string(out.text[start+2:]) != e.lastName {
		e.lastName = string(out.text[start+2:])
	}
	value, defined = e.macros[e.lastName]
	if defined {
		out.text = out.text[:start]
	}
	return e.lastName, value, defined
}

func (e *expander) substitute(out *output, name, value string) error {
	if loop := slices.Index(e.active, name); loop >= 0 {
		return fmt.Errorf("macro loop: %s -> %s", strings.Join(e.active[loop:], " -> "), name)
	}
	e.active = append(e.active, name)
	defer func() { e.active = e.active[:len(e.active)-1] }()

	value, err := e.value(name, value)
	if err != nil {
		return err
	}
	e.substituted += len(value)
	if e.substituted > maxSubstituted {
		return errors.New("macros add more than the limit of 256 MiB to the input")
	}
	if e.watch != nil {
		e.watch(name, value)
	}
	return e.feed(out, value)
}

// value expands each macro only once, or macros that double down to nothing
// would take for ever without making any line long.
func (e *expander) value(name, value string) (string, error) {
	if !strings.Contains(value, "$(") {
		return value, nil
	}
	if value, ok := e.expanded[name]; ok {
		return value, nil
	}
	var out output
	if err := e.feed(&out, value); err != nil {
		return "", err
	}
	e.expanded[name] = string(out.text)
	return e.expanded[name], nil
}
