package transform

import (
	"math/bits"
	"slices"
	"strings"

	"mogrify/lexer"
)

// An index picks out, from the transforms for one type of action, the few that could match a
// given action. A real build has some hundred transforms for files, and most of them match
// only paths that contain certain literal strings.
//
// The index works like a Bloom filter. The signature of a transform has a bit for the name of
// each attribute in its criteria, and for each pair of neighbouring bytes in the literals that
// its pattern for the key requires. (The key is the attribute that identifies an action, such as
// path.) The signature of an action has the same bits for its own attributes and key. A matching
// action has all those attributes and contains all those literals, so it has every bit of the
// transform. A transform with a bit that the action lacks can therefore be skipped. A hash
// collision only costs a match that fails.
type index struct {
	actionType string
	transforms []*transform
	key        string      // the attribute whose byte pairs are hashed, such as path
	needs      []signature // the signature of each transform

	// Neighbouring lines mostly share a directory, so the pairs of the last directory are cached.
	dir      string // with its final slash
	dirPairs signature
}

// A signature is a set of byte pairs and attribute names, hashed to bits.
type signature struct {
	pairs [4]uint64
	names uint64
}

func (s *signature) addPairs(text string) {
	for i := 1; i < len(text); i++ {
		// This is a cheap hash of the pair to one of the 256 bits. Its constants only have to spread the pairs.
		bit := bits.RotateLeft8(text[i-1]*37, 3) ^ text[i]
		s.pairs[bit>>6] |= 1 << (bit & 63)
	}
}

func (s *signature) addName(name string) {
	if n := len(name); n > 0 {
		// The hash takes three bytes and the length. Multiplying by 2^32 divided by the golden ratio mixes them into
		// the top six bits, which choose one of the 64 bits.
		hash := uint32(name[0]) | uint32(name[n/2])<<8 | uint32(name[n-1])<<16 | uint32(n)<<24
		s.names |= 1 << (hash * 0x9e3779b1 >> 26)
	}
}

// indexFor returns the index for the type of a, and builds that index on first use.
func (r *run) indexFor(a *lexer.Action) *index {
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
		// A trace shows each transform by itself, so nothing is merged while tracing.
		if last := len(x.transforms) - 1; last >= 0 && r.sink.Trace == nil && t.canMergeWith(x.transforms[last]) {
			x.transforms[last] = x.transforms[last].merge(t)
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

// canMergeWith reports whether t and an earlier transform both add constants to the same attribute, with no
// criteria. Builds have dozens of such transforms in a row. Since both always match and neither
// reads the action, adding all their values at once gives the same result.
func (t *transform) canMergeWith(earlier *transform) bool {
	alwaysAdds := func(t *transform) bool { return t.criteria == nil && t.op.constantValues != nil }
	return alwaysAdds(t) && alwaysAdds(earlier) && t.op.args[0].text == earlier.op.args[0].text
}

// merge returns one transform that does the work of t and then of next. The transforms of the
// program are shared by all runs and workers, so the first merge makes a copy.
func (t *transform) merge(next *transform) *transform {
	if t.merged == nil {
		t = &transform{line: t.line, op: t.op, merged: []*transform{t}}
		t.op.constantValues = slices.Clone(t.op.constantValues)
	}
	t.merged = append(t.merged, next)
	t.op.constantValues = append(t.op.constantValues, next.op.constantValues...)
	return t
}

// A cursor walks an index for one action, which the transforms may change on the way.
type cursor struct {
	index *index
	at    int       // the next transform to consider
	key   string    // the last value of the key whose byte pairs were added
	has   signature // the action's bits; none is ever cleared, since a stale bit only costs a failed match
}

// start computes the signature of the action.
func (c *cursor) start(a *lexer.Action) {
	for i := range a.Attrs {
		c.has.addName(a.Attrs[i].Name)
	}
	c.update(a, c.index.key)
}

// update adds the bits of an attribute that may have changed.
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

// addKey adds the byte pairs of a value of the key. The pairs of the directory come from the
// cache, and the rest is hashed from the last slash on, so that no pair is missed.
func (c *cursor) addKey(value string) {
	x := c.index
	base, inDir := strings.CutPrefix(value, x.dir)
	if !inDir || strings.IndexByte(base, '/') >= 0 {
		x.dir = value[:strings.LastIndexByte(value, '/')+1]
		x.dirPairs = signature{}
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
	// A transform could match only if it needs no bit that the action lacks.
	lacks0 := ^has.pairs[0]
	lacks1 := ^has.pairs[1]
	lacks2 := ^has.pairs[2]
	lacks3 := ^has.pairs[3]
	lacksNames := ^has.names
	needs := c.index.needs[c.at:]
	for i := range needs {
		n := &needs[i]
		if n.pairs[0]&lacks0 == 0 && n.names&lacksNames == 0 &&
			n.pairs[1]&lacks1|n.pairs[2]&lacks2|n.pairs[3]&lacks3 == 0 {
			c.at += i + 1
			return c.index.transforms[c.at-1]
		}
	}
	return nil
}
