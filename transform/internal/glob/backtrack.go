package glob

import (
	"strings"

	"mogrify/lexer"
)

// A backtracker is the fast way to match a pattern with groups. Backtracking can take
// exponential time, so steps counts down the attempts that are still allowed. When steps is
// no longer positive, the backtracker has given up, and its answer is meaningless.
type backtracker struct{ steps int }

// backtrackSteps is the number of steps that a backtracker starts with.
const backtrackSteps = 4096

// match reports whether the items match all of name.
func (b *backtracker) match(items []item, name string) bool {
	// The items before the first star or group match one character each.
	for ; len(items) > 0 && items[0].op != opStar && items[0].op != opGroup; items = items[1:] {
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
		// The first item is a star or a group, and takes the head.
		return b.match(items[1:], tail) && b.group(&items[0], head)
	})
}

// split reports whether name can be cut into a head and a tail for which bothMatch is true.
func (b *backtracker) split(name string, bothMatch func(head, tail string) bool) bool {
	for at := 0; b.steps > 0; {
		b.steps--
		if bothMatch(name[:at], name[at:]) {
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
	matchesOnce := func(name string) bool {
		for _, alternative := range it.alternatives {
			b.steps--
			if b.steps > 0 && b.match(alternative, name) {
				return true
			}
		}
		return false
	}
	switch {
	case it.op == opStar:
		return !strings.Contains(name, "/")
	case it.groupOp == '!':
		return !matchesOnce(name)
	case matchesOnce(name) || name == "" && it.isOptional():
		return true
	case it.groupOp == '?' || it.groupOp == '@':
		return false
	}
	// The group is *(...) or +(...), and must match more than once.
	return b.split(name, func(head, tail string) bool {
		return head != "" && tail != "" && matchesOnce(head) && b.group(it, tail)
	})
}
