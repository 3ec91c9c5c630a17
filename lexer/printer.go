package lexer

import (
	"unsafe"
)

// A Printer is a faster [Action.Append] for many actions. Transforms give most lines the
// same last attributes, and a Printer formats those only once.
//
// The Printer caches the attributes of one earlier action with their text. The text of an
// attribute depends only on its name, its value and its List flag, so the cached text is right
// for any attribute that is equal in all three.
//
// The Printer compares each action with the cache from the last attribute backwards, up to the
// first difference. If this common suffix covers less than half of the action's attributes, the
// Printer caches the attributes of this action instead. That threshold affects only the speed.
type Printer struct {
	attrs  []Attr // the cached attributes
	text   string // the cached attributes, printed
	starts []int  // the offset in text of each attribute, and then len(text)
}

// Append appends the action's line to buf, without a newline.
func (p *Printer) Append(buf []byte, a *Action) []byte {
	buf, tail := p.AppendStart(buf, a)
	return append(buf, tail...)
}

// AppendStart appends the start of the action's line to buf, and returns the
// rest as a string whose memory other lines may share.
func (p *Printer) AppendStart(buf []byte, a *Action) (_ []byte, tail string) {
	// If the action is escaped, or its payload cannot be printed as a bare word, [Action.Append]
	// rewrites the attributes. The cache does not apply then.
	if a.Escaped || byteClasses(a.Payload)&notPayload != 0 {
		return a.Append(buf), ""
	}
	shared := commonSuffix(a.Attrs, p.attrs)
	own := len(a.Attrs) - shared
	buf = a.appendHead(buf)
	if own > len(a.Attrs)/2 || p.starts == nil {
		buf = p.setCache(buf, a.Attrs)
		return buf, p.text
	}
	for i := range own {
		// The index is that of the cached attribute at the same distance from the end.
		buf = p.appendCached(buf, &a.Attrs[i], i+len(p.attrs)-len(a.Attrs))
	}
	return buf, p.text[p.starts[len(p.attrs)-shared]:]
}

// appendCached appends an attribute that is not in the common suffix. If attr equals the
// cached attribute p.attrs[index], the cached text is used. The index may be negative.
func (p *Printer) appendCached(buf []byte, attr *Attr, index int) []byte {
	if index >= 0 && attr.equal(&p.attrs[index]) {
		return append(buf, p.text[p.starts[index]:p.starts[index+1]]...)
	}
	return attr.append(buf)
}

// setCache replaces the cached attributes. It prints them in the spare capacity of buf,
// and returns buf with its contents unchanged.
func (p *Printer) setCache(buf []byte, attrs []Attr) []byte {
	size := len(buf)
	p.attrs = append(p.attrs[:0], attrs...)
	p.starts = append(p.starts[:0], 0)
	for i := range attrs {
		buf = attrs[i].append(buf)
		p.starts = append(p.starts, len(buf)-size)
	}
	p.text = string(buf[size:])
	return buf[:size]
}

// commonSuffix returns how many of the last attributes of x and y are equal.
func commonSuffix(x, y []Attr) int {
	most := min(len(x), len(y))
	x, y = x[len(x)-most:], y[len(y)-most:]
	for i := most - 1; i >= 0; i-- {
		if !x[i].equal(&y[i]) {
			return most - 1 - i
		}
	}
	return most
}

func (attr *Attr) equal(other *Attr) bool {
	return sameString(attr.Value, other.Value) && sameString(attr.Name, other.Name) && attr.List == other.List
}

// sameString reports whether x == y. Transforms give many actions the very same string, and
// comparing the pointers first saves a call into the runtime for those.
func sameString(x, y string) bool {
	return len(x) == len(y) && (unsafe.StringData(x) == unsafe.StringData(y) || x == y)
}
