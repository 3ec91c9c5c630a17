// Package lexer turns text into actions and back. [ReadText] decodes a file in any of the usual
// encodings, [Parse] reads one action line, and [Action.String] prints an action as pkgmogrify
// would. Every action carries a [Position], and so does every [Error].
//
// Start reading at [Action], then parse.go and print.go. The file types.go lists the types of action.
package lexer

import (
	"slices"
	"strings"
)

// NoPayload is the payload of a file or license line that names none.
const NoPayload = "NOHASH"

// An Action is one line of the stream.
type Action struct {
	Type    string // "file", "dir", "rule", ...
	Payload string // the word after the type, which IPS (the packaging system of Solaris) calls the hash
	Attrs   []Attr // sorted by name; the values of one name keep their order
	Pos     Position

	// Escaped marks a line that is written with escape=percent. The fields
	// above hold decoded text even then.
	Escaped bool
}

// An Attr is one value of an attribute.
type Attr struct {
	Name, Value string

	// List is set on every value of an attribute that has several, or that a
	// transform has edited. pkgmogrify quotes a "$(" only outside lists.
	List bool
}

// fill sets all the fields of attr. This is several times as fast as assigning a whole Attr. The compiler
// would build that Attr on the stack, and the processor would stall when reading it back.
func (attr *Attr) fill(name, value string, list bool) {
	attr.Name, attr.Value, attr.List = name, value, list
}

// span returns the range of a.Attrs that holds the values of name. If there is no such
// attribute, the range is empty, and is not the place at which to insert the name.
func (a *Action) span(name string) (from, to int) {
	attrs := a.Attrs
	for from < len(attrs) && attrs[from].Name != name {
		from++
	}
	if from == len(attrs) {
		return from, from
	}
	to = from + 1
	for to < len(attrs) && attrs[to].Name == name {
		to++
	}
	return from, to
}

// less reports whether x < y. Most names differ in their first byte, and comparing that
// byte here saves a call into the runtime.
func less(x, y string) bool {
	if x != "" && y != "" && x[0] != y[0] {
		return x[0] < y[0]
	}
	return x < y
}

// Lookup returns the values of an attribute. The result shares its memory with a.Attrs.
func (a *Action) Lookup(name string) []Attr {
	from, to := a.span(name)
	return a.Attrs[from:to:to]
}

// Get returns the first value of an attribute, or "" if it has none.
func (a *Action) Get(name string) string {
	for i := range a.Attrs {
		if a.Attrs[i].Name == name {
			return a.Attrs[i].Value
		}
	}
	return ""
}

// Values returns a copy of the values of an attribute.
func (a *Action) Values(name string) []string {
	var values []string
	for _, attr := range a.Lookup(name) {
		values = append(values, attr.Value)
	}
	return values
}

// Set makes value the only value of an attribute.
func (a *Action) Set(name, value string) {
	from, to := a.span(name)
	if from == to {
		a.Add(name, value)
		return
	}
	a.Attrs[from].fill(name, value, false)
	a.Attrs = slices.Delete(a.Attrs, from+1, to)
}

// Add appends values to an attribute.
func (a *Action) Add(name string, values ...string) {
	size, at := len(a.Attrs), len(a.Attrs)
	for at > 0 && less(name, a.Attrs[at-1].Name) {
		at--
	}
	list := len(values) > 1
	if at > 0 && len(values) > 0 && a.Attrs[at-1].Name == name {
		a.Attrs[at-1].List, list = true, true
	}
	a.Attrs = slices.Grow(a.Attrs, len(values))[:size+len(values)]
	if at < size {
		copy(a.Attrs[at+len(values):], a.Attrs[at:size])
	}
	added := a.Attrs[at:][:len(values)]
	for i, value := range values {
		added[i].fill(name, value, list)
	}
}

// Delete removes an attribute.
func (a *Action) Delete(name string) {
	if from, to := a.span(name); from < to {
		a.Attrs = slices.Delete(a.Attrs, from, to)
	}
}

// Clone returns a copy that can be changed without changing a.
func (a *Action) Clone() Action {
	clone := *a
	clone.Attrs = slices.Clone(a.Attrs)
	return clone
}

// Key returns the name of the attribute that identifies an action of this
// type, or "" if there is none.
func (a *Action) Key() string {
	if t := findType(a.Type); t != nil {
		return t.key
	}
	return ""
}

// TakesPayload reports whether an action of this type can have a payload.
func (a *Action) TakesPayload() bool {
	t := findType(a.Type)
	return t != nil && t.payload
}

// Origin returns the place in the source from which a compiler made the action. A compiler is a package
// that translates another language to actions, and it records that place in the attribute "origin".
// Without the attribute, Origin returns a.Pos.
func (a *Action) Origin() Position {
	if pos, ok := parsePosition(a.Get("origin")); ok {
		return pos
	}
	return a.Pos
}

// sortAttrs sorts a.Attrs by name, and sets List on each attribute that has several values.
func (a *Action) sortAttrs() {
	for i := 1; i < len(a.Attrs); i++ {
		if !less(a.Attrs[i-1].Name, a.Attrs[i].Name) {
			slices.SortStableFunc(a.Attrs, func(x, y Attr) int { return strings.Compare(x.Name, y.Name) })
			break
		}
	}
	for i := 1; i < len(a.Attrs); i++ {
		if a.Attrs[i-1].Name == a.Attrs[i].Name {
			a.Attrs[i-1].List, a.Attrs[i].List = true, true
		}
	}
}

// New returns an action that is safe to print. The argument origin is the place in the source from
// which a compiler makes the action; see [Action.Origin]. The attrs are names and values in turn,
// and an attribute with an empty value is left out.
func New(kind string, origin Position, attrs ...string) Action {
	a := Action{Type: kind, Pos: origin}
	for i := 0; i+1 < len(attrs); i += 2 {
		if attrs[i+1] != "" {
			a.Add(attrs[i], attrs[i+1])
		}
	}
	if origin.Line > 0 {
		a.Set("origin", origin.String())
	}
	a.Protect()
	return a
}
