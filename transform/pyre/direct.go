package pyre

import (
	"encoding/binary"
	"strings"
	"unicode/utf8"
)

// The direct matcher is the fast path beside regexp2. It handles what the patterns of
// manifests are made of: literals, classes, groups, alternatives, repetitions, anchors
// and (?!...).
//
// It is a backtracking matcher over a graph of states. It tries the alternatives in
// Python's order, so it finds the same match and the same groups. It is simple and fast
// because it accepts only a short text of ASCII without a newline. In such a text each
// byte is a character, "." matches every byte, and "^" and "$" match only at the two
// ends, whatever the flags are.
//
// Backtracking can take exponential time, so the matcher counts its steps. When the steps
// run out, its answer is discarded and regexp2, which has a time limit, takes over.
// TestFastPathsAgreeWithEngine checks that the two matchers agree.

const (
	maxDirectText  = 4096   // bytes in a text
	maxDirectNodes = 1000   // nodes compiled for a pattern, with repetitions unrolled
	maxDirectSteps = 10_000 // steps in one search
)

// A state is one step of a compiled pattern, linked to the states that must match after
// it.
type state struct {
	kind stateKind
	// text is the literal of a stateText. For a stateNot, it is a literal that every
	// match of branch contains, or "".
	text     string
	set      *asciiSet // for stateRun: the characters to match; nil for any character
	min, max int       // for stateRun: the bounds on the length; max is -1 if there is none
	follow   *asciiSet // for stateRun: the characters that can start the next state; nil if unknown
	slot     int       // for stateSave: an index into the spans
	next     *state
	branch   *state // for stateSplit and stateNot
}

// A stateKind says what a state does.
type stateKind uint8

const (
	stateText    stateKind = iota // Match a literal.
	stateRun                      // Match a run of characters from a set, the longest run first.
	stateSplit                    // Try the branch, and go on to the next state if that fails.
	stateSave                     // Record the start or the end of a group.
	stateStart                    // Match at the start of the text.
	stateEnd                      // Match at the end of the text.
	stateNot                      // Fail if branch matches here.
	stateLookEnd                  // End a look-ahead with success.
	stateAccept                   // End the pattern.
)

// An asciiSet is a set of ASCII characters. It has an element for every value of a byte,
// so that indexing needs no bounds check.
type asciiSet [256]bool

// isDirectText reports whether the direct matcher accepts text, which must be short,
// ASCII and free of newlines.
func isDirectText(text string) bool {
	if len(text) < 8 { // The text is too short for the check of whole words below.
		return !strings.ContainsFunc(text, func(r rune) bool { return r == '\n' || r >= utf8.RuneSelf })
	}
	if len(text) > maxDirectText {
		return false
	}
	// The text is checked eight bytes at a time. A byte that is not ASCII has its top bit
	// set. The XOR turns a newline into 0, and subtracting 1 then sets that byte's top bit
	// too. No other ASCII byte borrows, so the subtraction gives no false alarm.
	const ones = 0x0101010101010101
	topBits := func(s string) uint64 {
		word := binary.LittleEndian.Uint64([]byte(s[:8]))
		return word | ((word ^ (ones * '\n')) - ones)
	}
	seen := topBits(text[len(text)-8:]) // The last word covers the bytes that the loop leaves.
	for ; len(text) >= 16; text = text[16:] {
		seen |= topBits(text) | topBits(text[8:])
	}
	if len(text) >= 8 {
		seen |= topBits(text)
	}
	return seen&(ones*0x80) == 0
}

// literalAhead returns the literal that every match of s starts with, or "".
func (s *state) literalAhead() string {
	for s.kind == stateSave {
		s = s.next
	}
	if s.kind != stateText {
		return ""
	}
	return s.text
}

// A directMatcher is the state of one search by the direct matcher. Its result is valid
// only if it has steps left.
type directMatcher struct {
	text      string
	spans     []int // see [search.spans]
	minEnd    int   // a match must end at this offset or later
	steps     int   // the number of steps left
	skipSpans bool  // the spans are not needed, so alternatives can be tried in any order
}

// find implements [search.find] with the direct matcher. The pattern starts at firstState.
func (m *directMatcher) find(firstState *state, mode searchMode, from int) bool {
	if mode == advancing {
		m.minEnd = from + 1
	}
	for at := from; at <= len(m.text) && m.steps > 0; at++ {
		m.spans[0] = at
		if m.match(firstState, at) {
			return true
		}
		if mode == anchored {
			break
		}
	}
	return false
}

// match reports whether the states from s onward match the text at the given offset.
func (m *directMatcher) match(s *state, at int) bool {
	m.steps--
	for ; m.steps > 0; s = s.next {
		switch s.kind {
		case stateText:
			if at == len(m.text) || m.text[at] != s.text[0] || !strings.HasPrefix(m.text[at:], s.text) {
				return false
			}
			at += len(s.text)
		case stateRun:
			return m.matchRun(s, at)
		case stateSplit:
			if m.match(s.branch, at) {
				return true
			}
		case stateSave:
			if m.skipSpans {
				continue
			}
			old := m.spans[s.slot]
			m.spans[s.slot] = at
			if m.match(s.next, at) {
				return true
			}
			m.spans[s.slot] = old // Backtracking undoes the capture.
			return false
		case stateStart, stateEnd:
			if s.kind == stateStart && at > 0 || s.kind == stateEnd && at < len(m.text) {
				return false
			}
		case stateNot:
			// Searching for the literal is a quick way to rule out a match of the branch.
			if strings.Contains(m.text[at:], s.text) && m.match(s.branch, at) {
				return false
			}
		case stateLookEnd:
			return true
		case stateAccept:
			m.spans[1] = at
			return at >= m.minEnd
		}
	}
	return false
}

// matchRun is like match for a stateRun. It finds the longest run, and then tries the
// rest of the pattern after shorter and shorter runs.
func (m *directMatcher) matchRun(s *state, at int) bool {
	text := m.text
	end := len(text)
	if s.max >= 0 {
		end = min(end, at+s.max)
	}
	if s.set != nil {
		limit := end
		for end = at; end < limit && s.set[text[end]]; {
			end++
		}
	}
	least := at + s.min
	// If any match will do, a forward search for the following literal is faster.
	if literal := s.next.literalAhead(); m.skipSpans && len(literal) > 1 {
		return m.matchAtLiteral(literal, s.next, least, end)
	}
	for ; end >= least && m.steps > 0; end-- {
		if follow := s.follow; follow != nil {
			// Skip back to the last character that the rest of the pattern can start
			// with.
			candidates := text[least:min(end+1, len(text))]
			i := len(candidates) - 1
			for i >= 0 && !follow[candidates[i]] {
				i--
			}
			if i < 0 {
				return false
			}
			end = least + i
		}
		if m.match(s.next, end) {
			return true
		}
	}
	return false
}

// matchAtLiteral tries the state s wherever literal starts in the text, between
// minOffset and maxOffset, inclusive.
func (m *directMatcher) matchAtLiteral(literal string, s *state, minOffset, maxOffset int) bool {
	text := m.text[:min(maxOffset+len(literal), len(m.text))]
	for at := minOffset; at <= maxOffset && m.steps > 0; at++ {
		skip := strings.Index(text[at:], literal)
		if skip < 0 {
			return false
		}
		at += skip
		if m.match(s, at) {
			return true
		}
	}
	return false
}
