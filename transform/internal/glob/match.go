package glob

import (
	"slices"
	"strings"

	"mogrify/lexer"
)

// Match reports whether the pattern matches all of name. The name may contain slashes
// only if [Pattern.SpansSlashes] is true.
//
// Match tries the cheapest method first. The literals reject most names, and decide alone
// for patterns such as *.c. A pattern with groups goes to a [backtracker], and to the
// slower matchBySets only if the backtracker gives up.
func (p *Pattern) Match(name string) bool {
	if possible := matchLiterals(p.literals, name); !possible || p.onlyStars {
		return possible
	}
	if p.groups == 0 {
		return matchWithoutGroups(p.items, name)
	}
	b := backtracker{steps: backtrackSteps}
	matched := b.match(p.items, name)
	if b.steps > 0 {
		return matched
	}
	return matchBySets(p.items, name, ordinaryDot)
}

// matchLiterals reports whether name starts with the first literal, ends with the last,
// and contains the others in order. Taking the earliest occurrence of each literal is
// safe, because that leaves the most room for the remaining literals.
func matchLiterals(literals []string, name string) bool {
	if len(literals) == 1 {
		return name == literals[0]
	}
	name, ok := strings.CutPrefix(name, literals[0])
	if ok {
		name, ok = strings.CutSuffix(name, literals[len(literals)-1])
	}
	for i := 1; ok && i < len(literals)-1; i++ {
		_, name, ok = strings.Cut(name, literals[i])
	}
	return ok
}

// accepts reports whether the item matches the single character r. Only a literal slash
// matches a slash.
func (it *item) accepts(r rune) bool {
	return it.op == opChar && it.char == r || r != '/' && (it.op == opAny || it.op == opClass && it.class(r))
}

// matchWithoutGroups matches a pattern that has no groups. After a mismatch it lets the
// latest star take one more character, and tries again from there. It never needs to
// return to an earlier star, because the latest star can absorb whatever more an earlier
// star might have taken.
func matchWithoutGroups(items []item, name string) bool {
	i := 0       // This is the index of the next item.
	at := 0      // This is the offset of the next character in name.
	star := -1   // This is the index of the latest star.
	starEnd := 0 // The text that the latest star has taken ends here.
	for at < len(name) {
		r, size := lexer.DecodeRune(name[at:])
		switch {
		case i < len(items) && items[i].op == opStar:
			star = i
			starEnd = at
			i++
		case i < len(items) && items[i].accepts(r):
			i++
			at += size
		case star < 0:
			return false
		default:
			_, size = lexer.DecodeRune(name[starEnd:])
			starEnd += size
			i = star + 1
			at = starEnd
		}
	}
	// The name is used up, so only stars may remain.
	return !slices.ContainsFunc(items[i:], func(it item) bool { return it.op != opStar })
}
