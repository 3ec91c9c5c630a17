package glob

import (
	"slices"
	"strings"
)

// A hidden name is a name that starts with a dot. Neither bash nor fnmatch(3) with FNM_PERIOD lets *, ? or [...]
// match that dot. They differ for groups: !(x) matches .a in fnmatch, but not in bash.

// A dotRule says which items of a pattern may match the first character of a name, if that is a dot.
type dotRule int

const (
	ordinaryDot dotRule = iota // Any item may match the dot.
	fnmatchDot                 // Only a literal dot or a negated group may match the dot.
	bashDot                    // Only a literal dot may match the dot.
)

// forbids reports whether the rule makes the item fail at the start of a hidden name. Even a star that
// would match no characters fails there, so *.a does not match .a.
func (r dotRule) forbids(it *item) bool {
	if it.op == opGroup {
		return r == bashDot && it.groupOp == '!'
	}
	return r != ordinaryDot && it.op != opChar
}

// isEmptyForBash reports whether bash lets an alternative of a group match the empty text before the dot of a
// hidden name. Bash allows a star there, but not a negated group. So @(.x|*).a matches .a.
func isEmptyForBash(alternative []item) bool {
	for _, it := range alternative {
		isEmptyGroup := it.groupOp != '!' && slices.ContainsFunc(it.alternatives, isEmptyForBash)
		if it.op != opStar && !it.isOptional() && !isEmptyGroup {
			return false
		}
	}
	return true
}

// MatchAsFnmatch is like [Pattern.Match], but treats a hidden name as glibc's fnmatch does with FNM_PERIOD.
func (p *Pattern) MatchAsFnmatch(name string) bool {
	if !strings.HasPrefix(name, ".") {
		return p.Match(name)
	}
	return matchBySets(p.items, name, fnmatchDot)
}

// MatchAsBash is like [Pattern.Match], but treats a hidden name as bash does. So @(.a|*) matches .a, but not .b.
func (p *Pattern) MatchAsBash(name string) bool {
	if !strings.HasPrefix(name, ".") {
		return p.Match(name)
	}
	return startsWithDot(p.items) && matchBySets(p.items, name, bashDot)
}

// startsWithDot reports whether the items, or an alternative of a leading group, start
// with a literal dot. The dot may also follow an optional group.
func startsWithDot(items []item) bool {
	if len(items) == 0 {
		return false
	}
	first := items[0]
	if first.isOptional() && startsWithDot(items[1:]) {
		return true
	}
	return first.op == opChar && first.char == '.' || slices.ContainsFunc(first.alternatives, startsWithDot)
}
