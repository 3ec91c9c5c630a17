package transform

import (
	"math/bits"
	"slices"

	"mogrify/lexer"
)

// An index picks out, from the transforms for one type of action, the few that
// could match a given one. A real build has some hundred transforms for files,
// and most want a path that holds certain words. So each transform is filed
// under the pairs of neighbouring bytes in those words, and the name of one
// other attribute that it needs, and is tried only if the action has them all.
type index struct {
	transforms []*transform
	key        string      // the attribute whose pairs count
	needs      []signature // by transform
}

// A signature is a set of byte pairs and attribute names, hashed to bits.
type signature [4]uint64

func (s *signature) add(a, b byte) {
	bit := bits.RotateLeft8(a*37, 3) ^ b
	s[bit>>6] |= 1 << (bit & 63)
}

func (s *signature) addPairs(text string) {
	for i := 1; i < len(text); i++ {
		s.add(text[i-1], text[i])
	}
}

func (s *signature) addName(name string) {
	if name != "" {
		s.add(name[0]+byte(len(name))*29, name[len(name)-1]+name[len(name)/2])
	}
}

func (s *signature) covers(t *signature) bool {
	return t[0]&^s[0]|t[1]&^s[1]|t[2]&^s[2]|t[3]&^s[3] == 0
}

// index returns the index for the type of a.
func (p *Program) index(a *lexer.Action) *index {
	if x := p.byType[a.Type]; x != nil {
		return x
	}
	x := &index{key: a.Key()}
	for _, t := range p.transforms {
		if len(t.types) > 0 && !slices.Contains(t.types, a.Type) {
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
		x.transforms, x.needs = append(x.transforms, t), append(x.needs, needs)
	}
	p.byType[a.Type] = x
	return x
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
	if c.has.addName(name); name != c.index.key {
		return
	}
	for _, attr := range a.Lookup(name) {
		if attr.Value != c.key {
			c.key = attr.Value
			c.has.addPairs(attr.Value)
		}
	}
}

// next returns the next transform that could match, or nil.
func (c *cursor) next() *transform {
	for i, needs := c.at, c.index.needs; i < len(needs); i++ {
		if c.has.covers(&needs[i]) {
			c.at = i + 1
			return c.index.transforms[i]
		}
	}
	return nil
}
