package lexer

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Protect sets a.Escaped if pkgmogrify's quoting could not carry the action through the filter unchanged,
// and clears a.Escaped otherwise. Code that makes an action from data, rather than by parsing a line, must
// call Protect before the action is printed.
func (a *Action) Protect() {
	a.Escaped = needsEscaping(a.Payload) || strings.Contains(a.Payload, "'")
	for _, attr := range a.Attrs {
		a.Escaped = a.Escaped || needsEscaping(attr.Value) || Escape(attr.Name) != attr.Name
	}
}

// needsEscaping reports whether a value would change if it were printed and read back. That is
// so if the value has an unprintable character, a "$(" that would be read as a macro, or a
// backslash that would be read as an escape or a continuation.
func needsEscaping(s string) bool {
	for i := 0; i < len(s); {
		c, size := s[i], 1
		switch {
		case c < ' ' || c >= 0x7f:
			var ok bool
			size, ok = printable(s[i:])
			if !ok {
				return true
			}
		case c == '$' && strings.HasPrefix(s[i:], "$("):
			return true
		case c == '\\' && (i+1 == len(s) || s[i+1] == '\\' || isQuote(s[i+1])):
			return true
		}
		i += size
	}
	return false
}

// printable returns the size of the first character of s, and whether a line
// can hold that character without escaping.
func printable(s string) (size int, ok bool) {
	r, size := utf8.DecodeRuneInString(s)
	invalid := r == utf8.RuneError && size == 1
	return size, !invalid && !unicode.IsControl(r) && (r == ' ' || !unicode.IsSpace(r))
}

// Escape percent-encodes s so that it is one bare word, fit for any place in a
// line that has escape=percent.
func Escape(s string) string { return escape(s, true) }

// escape percent-encodes s. Unless bare is set, it leaves spaces, quotes and equals signs
// alone, since a quoted value can hold those.
func escape(s string, bare bool) string {
	var buf []byte
	done := 0 // s[:done] is already in buf
	for i := 0; i < len(s); {
		size, ok := 1, true
		switch c := s[i]; {
		case c < ' ' || c >= 0x7f:
			size, ok = printable(s[i:])
		case c == '%' || c == '\\' || c == '$':
			ok = false
		case byteClass[c] != 0: // c is a space, a quote or an equals sign.
			ok = !bare
		}
		if !ok {
			buf = append(buf, s[done:i]...)
			for _, c := range []byte(s[i : i+size]) {
				buf = fmt.Appendf(buf, "%%%02X", c)
			}
			done = i + size
		}
		i += size
	}
	if done == 0 {
		return s
	}
	return string(buf) + s[done:]
}

// encoded returns a copy of a with its text percent-encoded, and with escape=percent as an
// ordinary attribute. Printing the copy gives the escaped line of a.
func (a *Action) encoded() Action {
	out := a.Clone()
	out.Escaped = false
	out.Payload = Escape(a.Payload)
	out.Add("escape", "percent")
	for i := range out.Attrs {
		attr := &out.Attrs[i]
		attr.Name = Escape(attr.Name)
		attr.Value = escape(attr.Value, false)
	}
	return out
}

// decode undoes the percent-encoding of a freshly parsed action.
func (a *Action) decode() error {
	fields := []*string{&a.Payload}
	for i := range a.Attrs {
		fields = append(fields, &a.Attrs[i].Name, &a.Attrs[i].Value)
	}
	for _, field := range fields {
		if strings.Contains(*field, "$(") {
			return errors.New("a line with escape=percent cannot hold a macro that is left for later")
		}
		text, err := url.PathUnescape(*field)
		if err != nil {
			return fmt.Errorf("bad percent-encoding in %q (write %%25 for a percent sign)", Shorten(*field))
		}
		*field = text
	}
	return nil
}
