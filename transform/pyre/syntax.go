package pyre

import (
	"slices"
	"unicode/utf8"
)

// A node is a part of a parsed pattern.
type node struct {
	op    op
	flags flags   // those in force where it stands
	text  string  // literal: UTF-8; assert, look and atomic: which one, as written
	class *class  // charClass
	subs  []*node // the operands
	n     int     // capture, backref, conditional: the group's number

	min, max int  // repeat; max is -1 without a bound
	greed    byte // repeat: 0, '?' for lazy or '+' for possessive
}

type op uint8

const (
	literal op = iota
	anyChar
	charClass
	assert // ^ $ \A \Z \b \B
	concat
	alternate
	repeat
	capture
	look // (?= (?! (?<= (?<!
	atomic
	backref
	conditional
)

type flags uint8

const (
	ignoreCase flags = 1 << iota
	multiline
	dotAll
	verbose
	asciiOnly
	unicodeToo // the default, but it can be asked for
)

var flagLetters = [...]flags{'i': ignoreCase, 'm': multiline, 's': dotAll, 'x': verbose, 'a': asciiOnly, 'u': unicodeToo}

// A class is a set of characters.
type class struct {
	negated    bool
	ranges     []runeRange
	categories []byte // the letters of \d \D \s \S \w \W
}

type runeRange struct{ lo, hi rune }

// width returns the number of characters that n matches, if that is fixed.
func (n *node) width(groups []*node) (width int, fixed bool) {
	switch n.op {
	case literal:
		return utf8.RuneCountInString(n.text), true
	case anyChar, charClass:
		return 1, true
	case assert, look:
		return 0, true
	case backref:
		return groups[n.n-1].min, groups[n.n-1].min >= 0
	case repeat:
		width, fixed = n.subs[0].width(groups)
		return min(width, 1<<31) * n.min, n.max == 0 || fixed && (n.min == n.max || width == 0)
	}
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

func (n *node) needsSlash() bool {
	switch n.op {
	case literal:
		return n.text[0] == '/'
	case concat, capture, atomic:
		first := slices.IndexFunc(n.subs, func(sub *node) bool { return sub.op != assert && sub.op != look })
		return first >= 0 && n.subs[first].needsSlash()
	case alternate:
		return !slices.ContainsFunc(n.subs, func(sub *node) bool { return !sub.needsSlash() })
	case repeat:
		return n.min > 0 && n.subs[0].needsSlash()
	default:
		return false
	}
}

// literals appends strings that every match of n holds, in this order. They are
// ASCII, since any other character has two spellings: UTF-8 and Latin-1.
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
