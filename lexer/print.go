package lexer

import (
	"io"
	"iter"
	"slices"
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
	if byteClasses(a.Payload)&notPayload != 0 {
		// The payload cannot be a bare word, so it is printed as hash=PAYLOAD.
		moved := a.Clone()
		moved.Payload = ""
		moved.Add("hash", a.Payload)
		// If the action already has a hash= attribute, pkgmogrify prints that attribute twice, and no payload.
		if hashAttrs := a.Lookup("hash"); len(hashAttrs) > 0 {
			from, to := moved.span("hash")
			moved.Attrs = slices.Replace(moved.Attrs, from, to, slices.Repeat(hashAttrs, 2)...)
		}
		return moved.Append(buf)
	}

	buf = a.appendHead(buf)
	for i := range a.Attrs {
		buf = a.Attrs[i].append(buf)
	}
	return buf
}

// appendHead appends the type and the payload.
func (a *Action) appendHead(buf []byte) []byte {
	buf = append(buf, a.Type...)
	if a.Payload != "" {
		buf = append(append(buf, ' '), a.Payload...)
	}
	return buf
}

// append appends a space and NAME=VALUE.
func (attr *Attr) append(buf []byte) []byte {
	value := attr.Value
	if attr.Name == "mode" && !attr.List && strings.HasPrefix(value, "0o") {
		value = "0" + value[2:] // Python's spelling of octal
	}
	classes := byteClasses(value)
	// Like pkgmogrify, also quote a value that holds a macro, "$(", unless the value is part of a list.
	if value == "" || classes&needsQuotes != 0 || classes&dollar != 0 && !attr.List && strings.Contains(value, "$(") {
		value = quote(value)
	}
	buf = append(buf, ' ')
	buf = append(buf, attr.Name...)
	buf = append(buf, '=')
	return append(buf, value...)
}

// Quote returns value in quotes if it is empty or holds a space or a quote.
func Quote(value string) string {
	if value != "" && byteClasses(value)&needsQuotes == 0 {
		return value
	}
	return quote(value)
}

// quote puts value in quotes. Like pkgmogrify, it does not escape backslashes, so some
// values do not read back unchanged. [Action.Protect] detects those values.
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
	dollar      // may start a macro, "$("
)

var byteClass = [256]uint8{
	' ':  needsQuotes | notPayload,
	'"':  needsQuotes | notPayload,
	'\'': needsQuotes,
	'=':  notPayload,
	'$':  dollar,
}

// byteClasses returns the union of the classes of the bytes in s.
func byteClasses(s string) (found uint8) {
	for ; len(s) >= 4; s = s[4:] { // The loop is unrolled for speed.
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
	buf := make([]byte, 0, flushAt+4096) // The extra room is for the line that passes flushAt.
	flush := func() error {
		n, err := w.Write(buf)
		written += int64(n)
		buf = buf[:0]
		return err
	}
	for a := range actions {
		buf = append(a.Append(buf), '\n')
		if len(buf) >= flushAt {
			if err := flush(); err != nil {
				return written, err
			}
		}
	}
	err = flush()
	return written, err
}
