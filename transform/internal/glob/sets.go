package glob

import (
	"iter"
	"math/bits"

	"mogrify/lexer"
)

// A setMatcher follows all the ways of matching at once. For each item it computes the
// set of positions in the name at which the match so far can end. The set for a group and
// a start position is computed only once, so matching takes polynomial time.
type setMatcher struct {
	name []rune
	memo map[groupStart]positionSet // the positions at which each group can end
	rule dotRule                    // ordinaryDot, unless the name starts with a dot
}

// A groupStart is a group together with the position at which it starts to match.
type groupStart struct {
	group *item
	from  int
}

// A positionSet is a bit set of positions in a name, counted in characters.
type positionSet []uint64

func (p positionSet) has(at int) bool { return p[at/64]>>(at%64)&1 != 0 }
func (p positionSet) set(at int)      { p[at/64] |= 1 << (at % 64) }

// add adds every position of the other set to p.
func (p positionSet) add(other positionSet) {
	for i, word := range other {
		p[i] |= word
	}
}

// all yields the positions in increasing order.
func (p positionSet) all() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range p {
			for ; word != 0; word &= word - 1 { // Each turn clears the lowest bit.
				if !yield(i*64 + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

// matchBySets reports whether the items match all of name, using a [setMatcher].
func matchBySets(items []item, name string, rule dotRule) bool {
	m := &setMatcher{name: []rune(lexer.ToUTF8(name)), memo: map[groupStart]positionSet{}, rule: rule}
	return m.sequence(items, 0).has(len(m.name))
}

func (m *setMatcher) emptySet() positionSet { return make(positionSet, len(m.name)/64+1) }

// sequence returns the positions at which the items can end if they start at startPos.
func (m *setMatcher) sequence(items []item, startPos int) positionSet {
	current := m.emptySet()
	current.set(startPos)
	alive := true // The loop stops once the set of positions is empty.
	for i := 0; i < len(items) && alive; i++ {
		it := &items[i]
		next := m.emptySet()
		alive = false
		for at := range current.all() {
			alive = true
			switch {
			case at == 0 && m.rule.forbids(it):
				// The match cannot go on from this position.
			case it.op == opStar:
				next.set(at)
				// A star can end anywhere up to the next slash. If a position is in the set already, so are
				// the later positions up to that slash.
				for ; at < len(m.name) && m.name[at] != '/' && !next.has(at+1); at++ {
					next.set(at + 1)
				}
			case it.op == opGroup:
				next.add(m.group(it, at))
			case at < len(m.name) && it.accepts(m.name[at]):
				next.set(at + 1)
			}
		}
		current = next
	}
	return current
}

// group returns the positions at which a group can end if it starts at startPos.
func (m *setMatcher) group(it *item, startPos int) positionSet {
	if ends := m.memo[groupStart{it, startPos}]; ends != nil {
		return ends
	}
	once := m.emptySet() // A single alternative can end at these positions.
	ends := m.emptySet()
	for _, alternative := range it.alternatives {
		once.add(m.sequence(alternative, startPos))
		if startPos == 0 && m.rule == bashDot && isEmptyForBash(alternative) {
			once.set(0)
		}
	}
	for at := startPos; at <= len(m.name); at++ {
		// A negated group ends exactly where its alternatives do not.
		if once.has(at) == (it.groupOp == '!') {
			continue
		}
		// A repeating group can go on from here. If this position is already in the result, then so
		// is every position that can be reached from it.
		if (it.groupOp == '*' || it.groupOp == '+') && at > startPos && !ends.has(at) {
			ends.add(m.group(it, at))
		}
		ends.set(at)
	}
	if it.isOptional() {
		ends.set(startPos)
	}
	m.memo[groupStart{it, startPos}] = ends
	return ends
}
