package lexer

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Parse reads one action from a logical line. The line must be trimmed and joined with
// its continuations, and must not start with a macro.
func Parse(line string, pos Position) (Action, error) {
	var a Action
	err := a.Parse(line, pos)
	return a, err
}

// Parse is like the function [Parse], but reuses the memory of a.
func (a *Action) Parse(line string, pos Position) error {
	a.Type = ""
	a.Payload = ""
	a.Attrs = a.Attrs[:0]
	a.Pos = pos
	a.Escaped = false
	if err := a.parse(line); err != nil {
		return pos.Wrap(err)
	}
	return nil
}

// Reread sets a to what [Parse] would give for the printed line of src. [Action.Protect] must
// have been called on src, and Reread does not change src.
//
// Reread usually prints nothing. Protect ensures that names and values survive printing and
// parsing, so copying them and running the parser's final checks gives the same action. The
// exceptions are attributes that the printer or the parser treats specially, and actions that
// the parser rejects before those checks. Such an action is really printed and parsed.
func (a *Action) Reread(src *Action, pos Position) error {
	t := findType(src.Type)
	if t == nil || len(src.Attrs) == 0 || src.Payload != "" && !t.payload ||
		slices.ContainsFunc(src.Attrs, changesInText) {
		return a.Parse(src.String(), pos)
	}
	*a = Action{
		Type:    t.name,
		Payload: cmp.Or(src.Payload, t.defaultPayload),
		Attrs:   a.Attrs[:0],
		Pos:     pos,
		Escaped: src.Escaped,
	}
	for _, attr := range src.Attrs {
		a.push(attr.Name, attr.Value)
	}
	a.sortAttrs()
	return pos.Wrap(t.check(a))
}

// changesInText reports whether printing or parsing treats attr specially.
func changesInText(attr Attr) bool {
	switch attr.Name {
	case "", "data", "escape", "hash":
		return true
	case "mode":
		return strings.HasPrefix(attr.Value, "0o")
	}
	return false
}

// parse reads TYPE [PAYLOAD] NAME=VALUE... into a, which must be empty.
func (a *Action) parse(line string) error {
	end := wordEnd(line)
	t := findType(line[:end])
	if t == nil {
		return &UnknownTypeError{line[:end]}
	}
	if end == len(line) {
		return fmt.Errorf("%s has no attributes", t.name)
	}
	a.Type = t.name

	hasPayload := false // whether the line names a payload, as its second word or with hash=
	for rest := skipBlanks(line[end:]); rest != ""; rest = skipBlanks(rest) {
		end := nameEnd(rest)
		name := rest[:end]
		switch {
		case end < len(rest) && isQuote(rest[end]):
			return fmt.Errorf("a quote in the attribute name %s", Shorten(rest[:wordEnd(rest)]))
		case end < len(rest) && isBlank(rest[end]) && !hasPayload && len(a.Attrs) == 0:
			// A bare word before the first attribute is the payload.
			a.Payload, hasPayload = name, true
			rest = rest[end:]
			continue
		case end == len(rest) || isBlank(rest[end]):
			return fmt.Errorf("%q is not NAME=VALUE; a value with blanks needs quotes", Shorten(name))
		case name == "":
			return errors.New("an attribute has no name")
		case name == "data":
			return errors.New(`"data" cannot be the name of an attribute`)
		}
		value, after, err := CutValue(rest[end+1:])
		switch {
		case err != nil:
			return fmt.Errorf("%s= %w", Shorten(name), err)
		case name == "escape" && value == "percent":
			a.Escaped = true
		case name != "hash":
			a.push(name, value)
		case hasPayload && value != a.Payload:
			return fmt.Errorf("the payload %q and hash=%s differ", Shorten(a.Payload), Shorten(value))
		default:
			a.Payload, hasPayload = value, true
		}
		rest = after
	}

	if hasPayload && !t.payload {
		return fmt.Errorf("%s takes no payload, but has %q", t.name, Shorten(a.Payload))
	}
	if !hasPayload {
		a.Payload = t.defaultPayload
	}
	if a.Escaped {
		if err := a.decode(); err != nil {
			return err
		}
	}
	a.sortAttrs()
	return t.check(a)
}

// push appends a value to a.Attrs, which must be sorted afterwards.
func (a *Action) push(name, value string) {
	last := len(a.Attrs)
	a.Attrs = slices.Grow(a.Attrs, 1)[:last+1]
	a.Attrs[last].fill(name, value, false)
}

// CutValue reads the value at the start of s, which is the text after an equals sign. A value
// is one word, or a series of quoted strings, which are joined even across blanks. The text of
// an error is written to follow the attribute's name, as in "path= has no value".
func CutValue(s string) (value, rest string, err error) {
	if s == "" || isBlank(s[0]) {
		return "", "", errors.New("has no value")
	}
	if !isQuote(s[0]) {
		end := wordEnd(s)
		return s[:end], s[end:], nil
	}
	var parts []string
	for s != "" && isQuote(s[0]) {
		quote := s[0]
		from, i := 1, 1 // s[from:i] is not in parts yet
		for ; i < len(s) && s[i] != quote; i++ {
			if s[i] == '\\' && i+1 < len(s) {
				i++
				if s[i] == '\\' || s[i] == quote {
					parts, from = append(parts, s[from:i-1]), i
				}
			}
		}
		if i == len(s) {
			return "", "", errors.New("has a quote that is never closed")
		}
		parts = append(parts, s[from:i])
		rest = s[i+1:]
		s = skipBlanks(rest)
	}
	return strings.Join(parts, ""), rest, nil
}

func isBlank(c byte) bool { return c <= ' ' && (c == ' ' || c == '\t' || c == '\n') }
func isQuote(c byte) bool { return c == '"' || c == '\'' }

func skipBlanks(s string) string {
	for s != "" && isBlank(s[0]) {
		s = s[1:]
	}
	return s
}

// wordEnd returns the index of the first blank in s, or len(s).
//
// The first loop skips eight bytes at a time while none of them is a space or a lower byte.
// Subtracting 0x21 from every byte sets the top bit of the first byte that is below 0x21, and
// "&^ word" discards top bits that were set already. A borrow can disturb later bytes, but only
// after such a byte. So the test misses no blank, and the second loop finds the exact place.
func wordEnd(s string) int {
	const ones = 0x0101010101010101
	i := 0
	for ; i+8 <= len(s); i += 8 {
		word := binary.LittleEndian.Uint64([]byte(s[i : i+8]))
		if (word-ones*(' '+1))&^word&(ones*0x80) != 0 {
			break
		}
	}
	for i < len(s) && !isBlank(s[i]) {
		i++
	}
	return i
}

// nameEnd returns the index of the first equals sign, blank or quote in s, or len(s). No blank
// or quote is above the apostrophe in ASCII, so one comparison rules them out for most bytes.
func nameEnd(s string) int {
	for i := range len(s) {
		if c := s[i]; c == '=' || c <= '\'' && (isBlank(c) || isQuote(c)) {
			return i
		}
	}
	return len(s)
}
