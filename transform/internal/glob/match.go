package glob

import (
	"slices"
	"strings"

	"mogrify/lexer"
)

// Match reports whether the pattern matches all of name, which can hold slashes
// only if the pattern [Pattern.SpansSlashes].
func (p *Pattern) Match(name string) bool {
	if possible := matchPieces(p.pieces, name); !possible || p.simple {
		return possible
	}
	if p.groups == 0 {
		return matchFlat(p.items, name)
	}
	b := backtracker{steps: backtrackSteps}
	matched := b.match(p.items, name)
	if b.steps > 0 {
		return matched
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
	return it.op == 0 && it.char == r || r != '/' && (it.op == '.' || it.op == '[' && it.class(r))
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
