package lexer

import (
	"io"
	"iter"
	"slices"
	"strings"
	"unsafe"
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
	buf = append(buf, a.Type...)
	if a.Payload != "" {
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

// same is x == y. It saves a call for copies of one string, as transforms make.
func same(x, y string) bool {
	return len(x) == len(y) && (unsafe.StringData(x) == unsafe.StringData(y) || x == y)
}

func (attr *Attr) equal(other *Attr) bool {
	return same(attr.Value, other.Value) && same(attr.Name, other.Name) && attr.List == other.List
}

// sharedEnd returns how many of the last attributes of x and y are equal.
func sharedEnd(x, y []Attr) int {
	most := min(len(x), len(y))
	x, y = x[len(x)-most:], y[len(y)-most:]
	for i := most - 1; i >= 0; i-- {
		if !x[i].equal(&y[i]) {
			return most - 1 - i
		}
	}
	return most
}

// A Printer is a faster [Action.Append] for many actions. Transforms give most
// lines the same last attributes, and it prints those only once.
type Printer struct {
	attrs  []Attr // of an earlier action
	text   string // those attributes, printed
	starts []int  // of each in the text, and its end
}

// Append appends the action's line to buf, without a newline.
func (p *Printer) Append(buf []byte, a *Action) []byte {
	buf, tail := p.AppendStart(buf, a)
	return append(buf, tail...)
}

// AppendStart appends the start of the action's line to buf, and returns the
// rest as a string whose memory other lines may share.
func (p *Printer) AppendStart(buf []byte, a *Action) (_ []byte, tail string) {
	if a.Escaped || scan(a.Payload)&notPayload != 0 {
		return a.Append(buf), ""
	}
	shared := sharedEnd(a.Attrs, p.attrs)
	own := len(a.Attrs) - shared
	buf = a.appendHead(buf)
	if own > len(a.Attrs)/2 || p.starts == nil {
		buf = p.remember(buf, a.Attrs)
		return buf, p.text
	}
	for i := range own {
		buf = p.appendOwn(buf, &a.Attrs[i], i+len(p.attrs)-len(a.Attrs))
	}
	return buf, p.text[p.starts[len(p.attrs)-shared]:]
}

// appendOwn appends an attribute that is not in the shared tail, but may still
// be the same as the remembered one at that place.
func (p *Printer) appendOwn(buf []byte, attr *Attr, at int) []byte {
	if at >= 0 && attr.equal(&p.attrs[at]) {
		return append(buf, p.text[p.starts[at]:p.starts[at+1]]...)
	}
	return attr.append(buf)
}

// remember prints attrs for the lines to come. It borrows the end of buf.
func (p *Printer) remember(buf []byte, attrs []Attr) []byte {
	size := len(buf)
	p.attrs, p.starts = append(p.attrs[:0], attrs...), append(p.starts[:0], 0)
	for i := range attrs {
		buf = attrs[i].append(buf)
		p.starts = append(p.starts, len(buf)-size)
	}
	p.text = string(buf[size:])
	return buf[:size]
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
