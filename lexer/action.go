// Package lexer turns text into actions and back. [ReadText] decodes a file as
// people save it, [Parse] reads one action line, and [Action.String] prints it
// as pkgmogrify would. Everything carries a [Position], and so does every
// [Error].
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
	Payload string // the word after the type, which IPS calls the hash
	Attrs   []Attr // sorted by name; the values of one name keep their order
	Pos     Position

	// Escaped marks a line that is written with escape=percent. The fields
	// above always hold decoded text.
	Escaped bool
}

// An Attr is one value of an attribute.
type Attr struct {
	Name, Value string

	// List is set on every value of an attribute that has several, or that a
	// transform has edited. pkgmogrify quotes a "$(" only outside lists.
	List bool
}

// fill is an assignment of a whole Attr, but several times as fast: the compiler
// would build that on the stack, and the processor stalls to read it back.
func (attr *Attr) fill(name, value string, list bool) {
	attr.Name, attr.Value, attr.List = name, value, list
}

// span returns the range of a.Attrs that holds name. It is empty, and says
// nothing of where name belongs, if there is no such attribute.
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

// before is x < y. Most names differ in their first byte, which saves a call.
func before(x, y string) bool {
	if x != "" && y != "" && x[0] != y[0] {
		return x[0] < y[0]
	}
	return x < y
}

// Lookup returns the values of an attribute, as a part of a.Attrs.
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
	for at > 0 && before(name, a.Attrs[at-1].Name) {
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

// Clone returns a copy that shares no memory that either could change.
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

// Origin returns the place that a compiler made the action from, which it
// records in the attribute "origin", or else the place of the line itself.
func (a *Action) Origin() Position {
	if pos, ok := parsePosition(a.Get("origin")); ok {
		return pos
	}
	return a.Pos
}

// sortAttrs establishes the invariants of a.Attrs.
func (a *Action) sortAttrs() {
	for i := 1; i < len(a.Attrs); i++ {
		if !before(a.Attrs[i-1].Name, a.Attrs[i].Name) {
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

// New returns an action that is safe to print, made by a compiler from what is
// at origin. The attributes are names and values in turn; those with an empty
// value are left out.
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
