package glob

import (
	"slices"
	"strings"

	"mogrify/lexer"
)

// Match reports whether the pattern matches all of name.
func (p *Pattern) Match(name string) bool {
	if p.pieces != nil {
		return matchPieces(p.pieces, name)
	}
	if !slices.ContainsFunc(p.items, func(it item) bool { return it.op == '(' }) {
		return matchFlat(p.items, name)
	}
	return matchGroups(p.items, name)
}

// MatchVisible is like Match, but a leading dot must be matched by a dot, as in
// a shell.
func (p *Pattern) MatchVisible(name string) bool {
	return (!strings.HasPrefix(name, ".") || startsWithDot(p.items)) && p.Match(name)
}

func startsWithDot(items []item) bool {
	if len(items) == 0 {
		return false
	}
	first := items[0]
	if first.op == '(' {
		return first.repeat != '!' && slices.ContainsFunc(first.choices, startsWithDot)
	}
	return first.op == 0 && first.char == '.'
}

func matchPieces(pieces []string, name string) bool {
	if len(pieces) == 1 {
		return name == pieces[0]
	}
	name, ok := strings.CutPrefix(name, pieces[0])
	if ok {
		name, ok = strings.CutSuffix(name, pieces[len(pieces)-1])
	}
	for i := 1; ok && i < len(pieces)-1; i++ {
		_, name, ok = strings.Cut(name, pieces[i])
	}
	return ok
}

func (it *item) accepts(r rune) bool {
	return it.op == '.' || it.op == 0 && it.char == r || it.op == '[' && it.class(r)
}

// matchFlat needs to go back only to the last star.
func matchFlat(items []item, name string) bool {
	i, at, star, starAt := 0, 0, -1, 0
	for at < len(name) {
		switch r, size := lexer.DecodeRune(name[at:]); {
		case i < len(items) && items[i].op == '*':
			star, starAt, i = i, at, i+1
		case i < len(items) && items[i].accepts(r):
			i, at = i+1, at+size
		case star < 0:
			return false
		default:
			_, size = lexer.DecodeRune(name[starAt:])
			starAt += size
			i, at = star+1, starAt
		}
	}
	return !slices.ContainsFunc(items[i:], func(it item) bool { return it.op != '*' })
}

// A matcher follows all the ways of matching at once, as a set of the places in
// the name that they have reached.
type matcher struct {
	name []rune
	memo map[attempt]places
}

type places []bool

type attempt struct {
	group *item
	from  int
}

func matchGroups(items []item, name string) bool {
	m := &matcher{name: []rune(lexer.ToUTF8(name)), memo: map[attempt]places{}}
	return m.sequence(items, 0)[len(m.name)]
}

// sequence returns where items can end if they start at from.
func (m *matcher) sequence(items []item, from int) places {
	now := make(places, len(m.name)+1)
	now[from] = true
	for i := range items {
		it, next := &items[i], make(places, len(now))
		for at, reached := range now {
			switch {
			case it.op == '*':
				next[at] = reached || at > 0 && next[at-1]
			case !reached:
			case it.op == '(':
				next.add(m.group(it, at))
			case at < len(m.name) && it.accepts(m.name[at]):
				next[at+1] = true
			}
		}
		now = next
	}
	return now
}

func (p places) add(other places) {
	for at, reached := range other {
		p[at] = p[at] || reached
	}
}

// group returns where a group can end if it starts at from.
func (m *matcher) group(it *item, from int) places {
	if ends := m.memo[attempt{it, from}]; ends != nil {
		return ends
	}
	ends := make(places, len(m.name)+1)
	for _, choice := range it.choices {
		ends.add(m.sequence(choice, from))
	}
	for at := from; at < len(ends); at++ {
		if it.repeat == '!' {
			ends[at] = !ends[at]
		} else if (it.repeat == '*' || it.repeat == '+') && at > from && ends[at] {
			ends.add(m.group(it, at))
		}
	}
	ends[from] = ends[from] || it.repeat == '?' || it.repeat == '*'
	m.memo[attempt{it, from}] = ends
	return ends
}
