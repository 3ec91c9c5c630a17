package glob

import (
	"iter"
	"math/bits"
	"strings"

	"mogrify/lexer"
)

// A backtracker is the fast way to match groups. It could take exponential time,
// so it gives up after some steps, and its answer then means nothing.
type backtracker struct{ steps int }

const backtrackSteps = 4096

func (b *backtracker) match(items []item, name string) bool {
	for ; len(items) > 0 && items[0].op != '*' && items[0].op != '('; items = items[1:] {
		if name == "" {
			return false
		}
		r, size := lexer.DecodeRune(name)
		name = name[size:]
		if !items[0].accepts(r) {
			return false
		}
	}
	switch {
	case len(items) == 0:
		return name == ""
	case len(items) == 1:
		return b.group(&items[0], name)
	}
	return b.split(name, func(head, tail string) bool {
		return b.match(items[1:], tail) && b.group(&items[0], head)
	})
}

// split reports whether name can be cut in two so that the parts pass.
func (b *backtracker) split(name string, pass func(head, tail string) bool) bool {
	for at := 0; b.steps > 0; {
		b.steps--
		if pass(name[:at], name[at:]) {
			return true
		}
		if at == len(name) {
			break
		}
		_, size := lexer.DecodeRune(name[at:])
		at += size
	}
	return false
}

// group reports whether a group or a star matches all of name.
func (b *backtracker) group(it *item, name string) bool {
	once := func(name string) bool {
		for _, choice := range it.choices {
			b.steps--
			if b.steps > 0 && b.match(choice, name) {
				return true
			}
		}
		return false
	}
	switch {
	case it.op == '*':
		return !strings.Contains(name, "/")
	case it.repeat == '!':
		return !once(name)
	case once(name) || name == "" && (it.repeat == '?' || it.repeat == '*'):
		return true
	case it.repeat == '?' || it.repeat == '@':
		return false
	}
	return b.split(name, func(head, tail string) bool { return head != "" && tail != "" && once(head) && b.group(it, tail) })
}

// A matcher follows all the ways of matching at once, as a set of the places in
// the name that they have reached. It takes polynomial time.
type matcher struct {
	name []rune
	memo map[attempt]places
}

type attempt struct {
	group *item
	from  int
}

type places []uint64

func (p places) has(at int) bool { return p[at/64]>>(at%64)&1 != 0 }
func (p places) set(at int)      { p[at/64] |= 1 << (at % 64) }

func (p places) add(other places) {
	for i, word := range other {
		p[i] |= word
	}
}

func (p places) all() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range p {
			for ; word != 0; word &= word - 1 {
				if !yield(i*64 + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

func matchGroups(items []item, name string) bool {
	m := &matcher{name: []rune(lexer.ToUTF8(name)), memo: map[attempt]places{}}
	return m.sequence(items, 0).has(len(m.name))
}

func (m *matcher) nowhere() places { return make(places, len(m.name)/64+1) }

// sequence returns where items can end if they start at from.
func (m *matcher) sequence(items []item, from int) places {
	now := m.nowhere()
	now.set(from)
	for i, alive := 0, true; i < len(items) && alive; i++ {
		it, next := &items[i], m.nowhere()
		alive = false
		for at := range now.all() {
			alive = true
			switch {
			case it.op == '*':
				next.set(at)
				for ; at < len(m.name) && m.name[at] != '/' && !next.has(at+1); at++ {
					next.set(at + 1)
				}
			case it.op == '(':
				next.add(m.group(it, at))
			case at < len(m.name) && it.accepts(m.name[at]):
				next.set(at + 1)
			}
		}
		now = next
	}
	return now
}

// group returns where a group can end if it starts at from.
func (m *matcher) group(it *item, from int) places {
	if ends := m.memo[attempt{it, from}]; ends != nil {
		return ends
	}
	once, ends := m.nowhere(), m.nowhere()
	for _, choice := range it.choices {
		once.add(m.sequence(choice, from))
	}
	for at := from; at <= len(m.name); at++ {
		if once.has(at) == (it.repeat == '!') {
			continue
		}
		// What another round has reached has been gone on from already.
		if (it.repeat == '*' || it.repeat == '+') && at > from && !ends.has(at) {
			ends.add(m.group(it, at))
		}
		ends.set(at)
	}
	if it.repeat == '?' || it.repeat == '*' {
		ends.set(from)
	}
	m.memo[attempt{it, from}] = ends
	return ends
}
