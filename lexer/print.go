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
	if scan(a.Payload)&notPayload != 0 {
		moved := a.Clone()
		moved.Payload = ""
		moved.Add("hash", a.Payload)
		if own := a.Lookup("hash"); len(own) > 0 { // pkgmogrify prints such an attribute twice, and no payload
			from, to := moved.span("hash")
			moved.Attrs = slices.Replace(moved.Attrs, from, to, slices.Repeat(own, 2)...)
		}
		return moved.Append(buf)
	}

	buf = a.appendHead(buf)
	for i := range a.Attrs {
		buf = a.Attrs[i].append(buf)
	}
	return buf
}

func (a *Action) appendHead(buf []byte) []byte {
	if buf = append(buf, a.Type...); a.Payload != "" {
		buf = append(append(buf, ' '), a.Payload...)
	}
	return buf
}

func (attr *Attr) append(buf []byte) []byte {
	value := attr.Value
	if attr.Name == "mode" && !attr.List && strings.HasPrefix(value, "0o") {
		value = "0" + value[2:] // Python's spelling of octal
	}
	found := scan(value)
	if value == "" || found&needsQuotes != 0 || found&dollar != 0 && !attr.List && strings.Contains(value, "$(") {
		value = quote(value)
	}
	return append(append(append(append(buf, ' '), attr.Name...), '='), value...)
}

// equal is ==, in a form that the compiler inlines.
func (attr *Attr) equal(other *Attr) bool {
	return attr.Value == other.Value && attr.Name == other.Name && attr.List == other.List
}

// A Printer is a faster [Action.Append] for many actions. Transforms give most
// lines the same last attributes, and it prints those only once.
type Printer struct {
	attrs []Attr // the end of an earlier action
	text  []byte // those attributes, printed
	sizes []int  // of the text of each
}

// Append appends the action's line to buf, without a newline.
func (p *Printer) Append(buf []byte, a *Action) []byte {
	if a.Escaped || scan(a.Payload)&notPayload != 0 {
		return a.Append(buf)
	}
	own, known, from := len(a.Attrs), len(p.attrs), len(p.text)
	for own > 0 && known > 0 && a.Attrs[own-1].equal(&p.attrs[known-1]) {
		own, known, from = own-1, known-1, from-p.sizes[known-1]
	}
	buf = a.appendHead(buf)
	if own <= len(a.Attrs)/2 {
		for i := range own {
			buf = a.Attrs[i].append(buf)
		}
		return append(buf, p.text[from:]...)
	}
	p.attrs, p.text, p.sizes = append(p.attrs[:0], a.Attrs...), p.text[:0], p.sizes[:0]
	for i := range a.Attrs {
		size := len(p.text)
		p.text = a.Attrs[i].append(p.text)
		p.sizes = append(p.sizes, len(p.text)-size)
	}
	return append(buf, p.text...)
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
