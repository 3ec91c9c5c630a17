package pyre

import (
	"slices"
	"unicode/utf8"
)

// A node is a node in the syntax tree of a pattern.
type node struct {
	op    op
	flags flags // the flags in force at this point in the pattern
	// text is the UTF-8 text of a literal. For assert, lookaround and atomic, it is the
	// operator as written, such as "^", "b" or "?!".
	text  string
	class *class  // for charClass
	subs  []*node // the operands
	group int     // for capture, backref and conditional: the number of the group

	// For repeat, min and max are the bounds, and max is -1 if there is no upper bound.
	// For capture, min is the width of the group, or -1 if the width is not fixed.
	min, max int
	modifier byte // for repeat: 0 for greedy, '?' for lazy or '+' for possessive
}

// An op is the kind of a node.
type op uint8

const (
	literal     op = iota
	anyChar        // .
	charClass      // [a-z] \d
	assert         // ^ $ \A \Z \b \B
	concat         // ab
	alternate      // a|b
	repeat         // a* a+ a? a{1,2}
	capture        // (a) (?P<name>a)
	lookaround     // (?=a) (?!a) (?<=a) (?<!a)
	atomic         // (?>a)
	backref        // \1 (?P=name)
	conditional    // (?(1)a|b)
)

// flags is a set of Python's inline flags, such as (?i).
type flags uint8

const (
	ignoreCase flags = 1 << iota
	multiline
	dotAll
	verbose
	asciiOnly
	unicodeMatch // This is the default, but a pattern can also ask for it.
)

// flagLetters maps the letter of each flag to its bit.
var flagLetters = [...]flags{
	'i': ignoreCase, 'm': multiline, 's': dotAll, 'x': verbose, 'a': asciiOnly, 'u': unicodeMatch,
}

// A class is a set of characters.
type class struct {
	negated    bool
	ranges     []runeRange
	categories []byte // the letters of \d \D \s \S \w \W
}

// A runeRange holds the characters from lo to hi, inclusive.
type runeRange struct{ lo, hi rune }

// width returns the number of characters that n matches, and whether that number is
// fixed. The parameter groups holds the capturing groups, for back-references.
func (n *node) width(groups []*node) (width int, fixed bool) {
	switch n.op {
	case literal:
		return utf8.RuneCountInString(n.text), true
	case anyChar, charClass:
		return 1, true
	case assert, lookaround:
		return 0, true
	case backref:
		return groups[n.group-1].min, groups[n.group-1].min >= 0
	case repeat:
		width, fixed = n.subs[0].width(groups)
		// The width is capped so that nested repetitions cannot overflow.
		return min(width, 1<<31) * n.min, n.max == 0 || fixed && (n.min == n.max || width == 0)
	}
	// The branches of a choice must all have one width. In other nodes the widths add up.
	for i, sub := range n.subs {
		w, ok := sub.width(groups)
		choice := n.op == alternate || n.op == conditional
		if !ok || choice && i > 0 && w != width {
			return 0, false
		}
		if choice {
			width = 0
		}
		width += w
	}
	return width, true
}

// canBeEmpty reports whether n might match no characters.
func (n *node) canBeEmpty() bool {
	switch n.op {
	case literal, anyChar, charClass:
		return false
	case alternate:
		return slices.ContainsFunc(n.subs, (*node).canBeEmpty)
	case concat, capture, atomic:
		return !slices.ContainsFunc(n.subs, func(sub *node) bool { return !sub.canBeEmpty() })
	case repeat:
		return n.min == 0 || n.subs[0].canBeEmpty()
	default:
		return true
	}
}

// needsSlash reports whether every match of n is known to start with a slash.
func (n *node) needsSlash() bool {
	switch n.op {
	case literal:
		return n.text[0] == '/'
	case concat, capture, atomic:
		first := slices.IndexFunc(n.subs, func(sub *node) bool { return sub.op != assert && sub.op != lookaround })
		return first >= 0 && n.subs[first].needsSlash()
	case alternate:
		return !slices.ContainsFunc(n.subs, func(sub *node) bool { return !sub.needsSlash() })
	case repeat:
		return n.min > 0 && n.subs[0].needsSlash()
	default:
		return false
	}
}

// literals appends strings that every match of n contains, in this order. It collects
// only ASCII, because any other character can be encoded in two ways: as UTF-8 or as
// Latin-1.
func (n *node) literals(found []string) []string {
	switch {
	case n.op == literal && n.flags&ignoreCase == 0 && n.text[0] < utf8.RuneSelf:
		return append(found, n.text)
	case n.op == concat || n.op == capture || n.op == repeat && n.min > 0:
		for _, sub := range n.subs {
			found = sub.literals(found)
		}
	}
	return found
}
