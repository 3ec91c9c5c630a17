package lexer

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Protect sets a.Escaped if IPS quoting could not carry the action through the
// filter unchanged, and clears it otherwise. Whatever makes an action from
// data, and not from a line, calls it before printing.
func (a *Action) Protect() {
	a.Escaped = fragile(a.Payload) || strings.Contains(a.Payload, "'")
	for _, attr := range a.Attrs {
		a.Escaped = a.Escaped || fragile(attr.Value) || Escape(attr.Name) != attr.Name
	}
}

// fragile reports whether a value would change on its way through the filter.
func fragile(s string) bool {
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
// can hold it as it is.
func printable(s string) (size int, ok bool) {
	r, size := utf8.DecodeRuneInString(s)
	invalid := r == utf8.RuneError && size == 1
	return size, !invalid && !unicode.IsControl(r) && (r == ' ' || !unicode.IsSpace(r))
}

// Escape percent-encodes s so that it is one bare word, fit for any place in a
// line that has escape=percent.
func Escape(s string) string { return escape(s, true) }

func escape(s string, bare bool) string {
	var buf []byte
	done := 0
	for i := 0; i < len(s); {
		size, ok := 1, true
		switch c := s[i]; {
		case c < ' ' || c >= 0x7f:
			size, ok = printable(s[i:])
		case c == '%' || c == '\\' || c == '$':
			ok = false
		case byteClass[c] != 0:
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

// encoded returns the plain action whose line is the escaped line of a.
func (a *Action) encoded() Action {
	out := a.Clone()
	out.Escaped, out.Payload = false, Escape(a.Payload)
	out.Add("escape", "percent")
	for i := range out.Attrs {
		attr := &out.Attrs[i]
		attr.Name, attr.Value = Escape(attr.Name), escape(attr.Value, false)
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
