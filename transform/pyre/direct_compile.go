package pyre

import (
	"slices"
	"unicode/utf8"
)

// A directCompiler turns a syntax tree into the states of the direct matcher. It works
// from the end of the pattern backwards, so that the successor of each state is already
// known.
type directCompiler struct {
	nodes       int // the number of nodes compiled so far
	inLookAhead bool
	unsupported bool // the pattern needs regexp2
}

// compileDirect returns the first state of a pattern, or nil if the pattern needs
// regexp2.
func compileDirect(tree *node) *state {
	var dc directCompiler
	first := dc.compile(tree, &state{kind: stateAccept})
	if !dc.unsupported {
		return first
	}
	return nil
}

// compile returns the first of the states that match n and then go on to the given next state.
func (dc *directCompiler) compile(n *node, next *state) *state {
	dc.nodes++
	if dc.unsupported || dc.nodes > maxDirectNodes || n.flags&ignoreCase != 0 {
		dc.unsupported = true
		return next
	}
	switch {
	case n.op == literal:
		return &state{kind: stateText, text: n.text, next: next}
	case n.op == anyChar || n.op == charClass:
		return &state{kind: stateRun, set: n.asciiSet(), min: 1, max: 1, next: next}
	case n.op == assert && (n.text == "^" || n.text == "A"):
		return &state{kind: stateStart, next: next}
	case n.op == assert && (n.text == "$" || n.text == "Z"):
		return &state{kind: stateEnd, next: next}
	case n.op == concat:
		for _, sub := range slices.Backward(n.subs) {
			next = dc.compile(sub, next)
		}
		return next
	case n.op == alternate:
		first := dc.compile(n.subs[len(n.subs)-1], next)
		for _, sub := range slices.Backward(n.subs[:len(n.subs)-1]) {
			first = &state{kind: stateSplit, branch: dc.compile(sub, next), next: first}
		}
		return first
	case n.op == capture && !dc.inLookAhead:
		end := &state{kind: stateSave, slot: 2*n.group + 1, next: next}
		return &state{kind: stateSave, slot: 2 * n.group, next: dc.compile(n.subs[0], end)}
	case n.op == capture:
		return dc.compile(n.subs[0], next)
	case n.op == lookaround && n.text == "?!":
		outer := dc.inLookAhead
		dc.inLookAhead = true // What a negative look-ahead captures is never visible, so it is not saved.
		defer func() { dc.inLookAhead = outer }()
		not := &state{kind: stateNot, branch: dc.compile(n.subs[0], &state{kind: stateLookEnd}), next: next}
		if literals := n.subs[0].literals(nil); literals != nil {
			not.text = literals[len(literals)-1]
		}
		return not
	case n.op == repeat && n.modifier != '+' && !n.subs[0].canBeEmpty():
		// This case excludes a possessive repetition (the modifier '+'), and a repetition whose operand can be
		// empty. Both are left to regexp2.
		return dc.compileRepeat(n, next)
	}
	dc.unsupported = true
	return next
}

// compileRepeat compiles a repetition. A greedy repetition of a dot or a class becomes a
// single stateRun. Any other repetition is unrolled into the required copies, followed by
// either the optional copies or a loop.
func (dc *directCompiler) compileRepeat(n *node, next *state) *state {
	sub := n.subs[0]
	if n.modifier == 0 && (sub.op == anyChar || sub.op == charClass) { // The modifier 0 means greedy.
		run := dc.compile(sub, next)
		if !dc.unsupported {
			run.min, run.max = n.min, n.max
			run.follow = new(asciiSet)
			// Looking only a few states ahead keeps this cheap. The set is only an optimization.
			if !run.follow.addFirst(next, 4) {
				run.follow = nil
			}
		}
		return run
	}
	// optional turns the state split into a choice between matching the body and leaving the
	// repetition. A lazy repetition tries leaving first.
	optional := func(split, body *state) *state {
		*split = state{kind: stateSplit, branch: body, next: next}
		if n.modifier == '?' {
			split.branch, split.next = next, body
		}
		return split
	}
	first := next
	if n.max < 0 { // There is no upper bound, so the body loops back to the split.
		first = new(state)
		optional(first, dc.compile(sub, first))
	}
	for i := n.min; i < n.max && !dc.unsupported; i++ {
		first = optional(new(state), dc.compile(sub, first))
	}
	for i := 0; i < n.min && !dc.unsupported; i++ {
		first = dc.compile(sub, first)
	}
	return first
}

// addFirst adds the characters that a match of s can start with. It returns false if it
// cannot determine them by looking depth states ahead. The split of a loop that is still
// being compiled looks like a stateText without text, and so counts as unknown.
func (set *asciiSet) addFirst(s *state, depth int) bool {
	switch {
	case depth > 0 && s.kind == stateSave:
		return set.addFirst(s.next, depth-1)
	case depth > 0 && s.kind == stateSplit:
		return set.addFirst(s.branch, depth-1) && set.addFirst(s.next, depth-1)
	case s.kind == stateText && s.text != "":
		set[s.text[0]] = true
		return true
	}
	return false
}

// asciiSet returns the ASCII members of a class, or nil for a dot.
func (n *node) asciiSet() *asciiSet {
	if n.op == anyChar {
		return nil
	}
	set := new(asciiSet)
	for c := range rune(utf8.RuneSelf) {
		inRange := func(r runeRange) bool { return r.lo <= c && c <= r.hi }
		inClassCategory := func(letter byte) bool { return inCategory(c, letter, n.flags) }
		listed := slices.ContainsFunc(n.class.ranges, inRange) ||
			slices.ContainsFunc(n.class.categories, inClassCategory)
		set[c] = listed != n.class.negated
	}
	return set
}

// inCategory reports whether an ASCII character is in \d, \D or the like.
func inCategory(c rune, letter byte, f flags) bool {
	in := '0' <= c && c <= '9'
	switch letter | 0x20 { // Setting this bit makes a letter lower case.
	case 'w':
		in = in || isLetter(c) || c == '_'
	case 's':
		// Unless the flag a is set, Python also counts the four separators 0x1c to 0x1f as white space.
		in = c == ' ' || '\t' <= c && c <= '\r' || f&asciiOnly == 0 && 0x1c <= c && c <= 0x1f
	}
	return in == (letter >= 'a') // A capital letter negates the category.
}
