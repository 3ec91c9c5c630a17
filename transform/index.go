package transform

import (
	"math/bits"
	"slices"
	"strings"

	"mogrify/lexer"
)

// An index picks out, from the transforms for one type of action, the few that
// could match a given one. A real build has some hundred transforms for files,
// and most want a path that holds certain words. So each transform is filed
// under the pairs of neighbouring bytes in those words, and the names of the
// attributes that it needs, and is tried only if the action has them all.
type index struct {
	actionType string
	transforms []*transform
	key        string      // the attribute whose pairs count
	needs      []signature // by transform

	// Neighbouring lines mostly share a directory, whose pairs are added only once.
	dir      string
	dirPairs signature
}

// A signature is a set of byte pairs and attribute names, hashed to bits.
type signature struct {
	pairs [4]uint64
	names uint64
}

func (s *signature) addPairs(text string) {
	for i := 1; i < len(text); i++ {
		bit := bits.RotateLeft8(text[i-1]*37, 3) ^ text[i]
		s.pairs[bit>>6] |= 1 << (bit & 63)
	}
}

func (s *signature) addName(name string) {
	if n := len(name); n > 0 {
		hash := uint32(name[0]) | uint32(name[n/2])<<8 | uint32(name[n-1])<<16 | uint32(n)<<24
		s.names |= 1 << (hash * 0x9e3779b1 >> 26)
	}
}

// index returns the index for the type of a.
func (r *run) index(a *lexer.Action) *index {
	for _, x := range r.indexes {
		if x.actionType == a.Type {
			return x
		}
	}
	x := &index{actionType: a.Type, key: a.Key()}
	for _, t := range r.transforms {
		if len(t.types) > 0 && !slices.Contains(t.types, a.Type) {
			continue
		}
		if last := len(x.transforms) - 1; last >= 0 && r.sink.Trace == nil && t.continues(x.transforms[last]) {
			x.transforms[last] = x.transforms[last].joined(t)
			continue
		}
		var needs signature
		for _, c := range t.criteria {
			needs.addName(c.name)
			if c.name == x.key {
				for _, literal := range c.pattern.Literals() {
					needs.addPairs(literal)
				}
			}
		}
		x.transforms = append(x.transforms, t)
		x.needs = append(x.needs, needs)
	}
	r.indexes = append(r.indexes, x)
	return x
}

// continues reports whether both transforms add constants to one attribute of
// every action, as builds do by the dozen.
func (t *transform) continues(earlier *transform) bool {
	always := func(t *transform) bool { return t.criteria == nil && t.op.added != nil }
	return always(t) && always(earlier) && t.op.args[0].text == earlier.op.args[0].text
}

// joined returns one transform that does the work of t and of next, which continues it.
func (t *transform) joined(next *transform) *transform {
	if t.parts == nil {
		t = &transform{line: t.line, op: t.op, parts: []*transform{t}}
		t.op.added = slices.Clone(t.op.added)
	}
	t.parts = append(t.parts, next)
	t.op.added = append(t.op.added, next.op.added...)
	return t
}

// A cursor walks an index for one action, which may change on the way.
type cursor struct {
	index *index
	at    int
	key   string
	has   signature // grows only: a stale bit costs a match that fails
}

// start takes in the action.
func (c *cursor) start(a *lexer.Action) {
	for i := range a.Attrs {
		c.has.addName(a.Attrs[i].Name)
	}
	c.update(a, c.index.key)
}

// update takes in a change to one attribute.
func (c *cursor) update(a *lexer.Action, name string) {
	c.has.addName(name)
	if name != c.index.key {
		return
	}
	values := a.Lookup(name)
	for i := range values {
		if values[i].Value != c.key {
			c.addKey(values[i].Value)
		}
	}
}

func (c *cursor) addKey(value string) {
	x := c.index
	base, inDir := strings.CutPrefix(value, x.dir)
	if !inDir || strings.IndexByte(base, '/') >= 0 {
		x.dir, x.dirPairs = value[:strings.LastIndexByte(value, '/')+1], signature{}
		x.dirPairs.addPairs(x.dir)
	}
	for i := range c.has.pairs {
		c.has.pairs[i] |= x.dirPairs.pairs[i]
	}
	c.has.addPairs(value[max(len(x.dir)-1, 0):])
	c.key = value
}

// next returns the next transform that could match, or nil.
func (c *cursor) next() *transform {
	has := &c.has
	lacks0, lacks1, lacks2, lacks3, lacksNames := ^has.pairs[0], ^has.pairs[1], ^has.pairs[2], ^has.pairs[3], ^has.names
	needs := c.index.needs[c.at:]
	for i := range needs {
		n := &needs[i]
		if n.pairs[0]&lacks0 == 0 && n.names&lacksNames == 0 && n.pairs[1]&lacks1|n.pairs[2]&lacks2|n.pairs[3]&lacks3 == 0 {
			c.at += i + 1
			return c.index.transforms[c.at-1]
		}
	}
	return nil
}
