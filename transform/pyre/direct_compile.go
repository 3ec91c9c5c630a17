package pyre

import (
	"slices"
	"unicode/utf8"
)

// A linker turns a tree into states, from the last one backwards.
type linker struct {
	states  int
	looking bool // within a look-ahead
	refused bool
}

// link returns the first state of a pattern, or nil if it needs regexp2.
func link(tree *node) *state {
	var l linker
	first := l.link(tree, &state{kind: atAccept})
	if !l.refused {
		return first
	}
	return nil
}

func (l *linker) link(n *node, next *state) *state {
	l.states++
	if l.refused || l.states > maxDirectStates || n.flags&ignoreCase != 0 {
		l.refused = true
		return next
	}
	switch {
	case n.op == literal:
		return &state{kind: atText, text: n.text, next: next}
	case n.op == anyChar || n.op == charClass:
		return &state{kind: atRun, set: n.asciiSet(), min: 1, max: 1, next: next}
	case n.op == assert && (n.text == "^" || n.text == "A"):
		return &state{kind: atStart, next: next}
	case n.op == assert && (n.text == "$" || n.text == "Z"):
		return &state{kind: atEnd, next: next}
	case n.op == concat:
		for _, sub := range slices.Backward(n.subs) {
			next = l.link(sub, next)
		}
		return next
	case n.op == alternate:
		first := l.link(n.subs[len(n.subs)-1], next)
		for _, sub := range slices.Backward(n.subs[:len(n.subs)-1]) {
			first = &state{kind: atSplit, other: l.link(sub, next), next: first}
		}
		return first
	case n.op == capture && !l.looking:
		end := &state{kind: atSave, slot: 2*n.n + 1, next: next}
		return &state{kind: atSave, slot: 2 * n.n, next: l.link(n.subs[0], end)}
	case n.op == capture:
		return l.link(n.subs[0], next)
	case n.op == look && n.text == "?!":
		outer := l.looking
		l.looking = true // what a pattern that must not match captures is never seen
		defer func() { l.looking = outer }()
		not := &state{kind: atNot, other: l.link(n.subs[0], &state{kind: atReturn}), next: next}
		if literals := n.subs[0].literals(nil); literals != nil {
			not.text = literals[len(literals)-1]
		}
		return not
	case n.op == repeat && n.greed != '+' && !n.subs[0].canBeEmpty():
		return l.repeat(n, next)
	}
	l.refused = true
	return next
}

func (l *linker) repeat(n *node, next *state) *state {
	sub := n.subs[0]
	if n.greed == 0 && (sub.op == anyChar || sub.op == charClass) {
		run := l.link(sub, next)
		if !l.refused {
			run.min, run.max, run.follow = n.min, n.max, new(asciiSet)
			if !run.follow.addFirst(next, 4) {
				run.follow = nil
			}
		}
		return run
	}
	optional := func(split, body *state) *state {
		*split = state{kind: atSplit, other: body, next: next}
		if n.greed == '?' {
			split.other, split.next = next, body
		}
		return split
	}
	first := next
	if n.max < 0 {
		first = new(state)
		optional(first, l.link(sub, first))
	}
	for i := n.min; i < n.max && !l.refused; i++ {
		first = optional(new(state), l.link(sub, first))
	}
	for i := 0; i < n.min && !l.refused; i++ {
		first = l.link(sub, first)
	}
	return first
}

// addFirst adds the characters that a match of s can start with, if it can tell
// from so many states. One that is not linked yet has no text.
func (set *asciiSet) addFirst(s *state, depth int) bool {
	switch {
	case depth > 0 && s.kind == atSave:
		return set.addFirst(s.next, depth-1)
	case depth > 0 && s.kind == atSplit:
		return set.addFirst(s.other, depth-1) && set.addFirst(s.next, depth-1)
	case s.kind == atText && s.text != "":
		set[s.text[0]] = true
		return true
	}
	return false
}

// asciiSet returns the members of a class, or nil for a dot.
func (n *node) asciiSet() *asciiSet {
	if n.op == anyChar {
		return nil
	}
	set := new(asciiSet)
	for c := range rune(utf8.RuneSelf) {
		set[c] = n.class.negated != (slices.ContainsFunc(n.class.ranges, func(r runeRange) bool { return r.lo <= c && c <= r.hi }) ||
			slices.ContainsFunc(n.class.categories, func(letter byte) bool { return inCategory(c, letter, n.flags) }))
	}
	return set
}

// inCategory reports whether an ASCII character is in \d, \D or the like.
func inCategory(c rune, letter byte, f flags) bool {
	in := '0' <= c && c <= '9'
	switch letter | 0x20 {
	case 'w':
		in = in || isLetter(c) || c == '_'
	case 's':
		in = c == ' ' || '\t' <= c && c <= '\r' || f&asciiOnly == 0 && 0x1c <= c && c <= 0x1f
	}
	return in == (letter >= 'a')
}
