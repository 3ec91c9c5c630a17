package lexer

import (
	"io"
	"iter"
	"strings"
)

// String returns the action's line, without a newline.
func (a Action) String() string { return string(a.Append(nil)) }

// Append appends the action's line to buf, without a newline.
func (a *Action) Append(buf []byte) []byte {
	if a.Escaped {
		encoded := a.encoded()
		return encoded.Append(buf)
	}
	if scan(a.Payload)&notPayload != 0 {
		moved := a.Clone()
		moved.Payload = ""
		moved.Set("hash", a.Payload)
		return moved.Append(buf)
	}

	buf = append(buf, a.Type...)
	if a.Payload != "" {
		buf = append(append(buf, ' '), a.Payload...)
	}
	for i := range a.Attrs {
		attr := &a.Attrs[i]
		buf = append(append(append(buf, ' '), attr.Name...), '=')
		value := attr.Value
		if attr.Name == "mode" && !attr.List && strings.HasPrefix(value, "0o") {
			value = "0" + value[2:] // Python's spelling of octal
		}
		found := scan(value)
		if value == "" || found&needsQuotes != 0 || found&dollar != 0 && !attr.List && strings.Contains(value, "$(") {
			value = quote(value)
		}
		buf = append(buf, value...)
	}
	return buf
}

// Quote returns value in quotes if it is empty or holds a space or a quote.
func Quote(value string) string {
	if value != "" && scan(value)&needsQuotes == 0 {
		return value
	}
	return quote(value)
}

// quote leaves backslashes alone, as pkgmogrify does. See [Action.Protect].
func quote(value string) string {
	switch {
	case !strings.Contains(value, `"`):
		return `"` + value + `"`
	case !strings.Contains(value, `'`):
		return `'` + value + `'`
	}
	return `"` + strings.ReplaceAll(value, `"`, `\"`) + `"`
}

// Classes of bytes that change how a line is printed.
const (
	needsQuotes = 1 << iota
	notPayload  // cannot be in a payload that is written as a bare word
	dollar
)

var byteClass = [256]uint8{
	' ':  needsQuotes | notPayload,
	'"':  needsQuotes | notPayload,
	'\'': needsQuotes,
	'=':  notPayload,
	'$':  dollar,
}

// scan returns the classes of the bytes in s.
func scan(s string) (found uint8) {
	for ; len(s) >= 4; s = s[4:] {
		found |= byteClass[s[0]] | byteClass[s[1]] | byteClass[s[2]] | byteClass[s[3]]
	}
	for i := range len(s) {
		found |= byteClass[s[i]]
	}
	return found
}

// Write prints actions to w, one to a line, and returns the number of bytes.
func Write(w io.Writer, actions iter.Seq[*Action]) (written int64, err error) {
	const flushAt = 64 << 10
	buf := make([]byte, 0, flushAt+4096)
	flush := func() error {
		n, err := w.Write(buf)
		written, buf = written+int64(n), buf[:0]
		return err
	}
	for a := range actions {
		if buf = append(a.Append(buf), '\n'); len(buf) >= flushAt {
			if err := flush(); err != nil {
				return written, err
			}
		}
	}
	err = flush()
	return written, err
}
