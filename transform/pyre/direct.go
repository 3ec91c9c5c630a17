package pyre

import (
	"encoding/binary"
	"strings"
	"unicode/utf8"
)

// The direct matcher is the fast path beside regexp2. It backtracks over the
// bytes of one short line of ASCII, for the patterns that manifests are made of:
// literals, classes, groups, choices, repetitions, anchors and (?!...).
const (
	maxDirectText   = 4096
	maxDirectStates = 1000
	maxDirectSteps  = 10_000 // after which regexp2, which has a limit in time, takes over
)

// A state is a part of a pattern, linked to what must match after it.
type state struct {
	kind        stateKind
	text        string    // atText; atNot: a literal that other needs
	set         *asciiSet // atRun; nil for any character
	min, max    int       // atRun
	follow      *asciiSet // atRun: holds the first character of what is next; nil if unknown
	slot        int       // atSave: an index in the spans
	next, other *state
}

type stateKind uint8

const (
	atText   stateKind = iota
	atRun              // the longest run of characters from a set, then shorter ones
	atSplit            // other, or failing that next
	atSave             // a group's start or end
	atStart            // of the text
	atEnd              // of the text
	atNot              // other must not match here
	atReturn           // the end of a look-ahead
	atAccept
)

type asciiSet [256]bool // as many as a byte has values, which saves checking the index

// isDirectText reports whether the direct matcher can take text.
func isDirectText(text string) bool {
	if len(text) < 8 {
		return !strings.ContainsFunc(text, func(r rune) bool { return r == '\n' || r >= utf8.RuneSelf })
	}
	if len(text) > maxDirectText {
		return false
	}
	// Eight bytes at a time. A newline becomes 0, which then borrows its top bit.
	const ones = 0x0101010101010101
	topBits := func(s string) uint64 {
		word := binary.LittleEndian.Uint64([]byte(s[:8]))
		return word | ((word ^ (ones * '\n')) - ones)
	}
	seen := topBits(text[len(text)-8:])
	for ; len(text) >= 16; text = text[16:] {
		seen |= topBits(text) | topBits(text[8:])
	}
	if len(text) >= 8 {
		seen |= topBits(text)
	}
	return seen&(ones*0x80) == 0
}

// literalAhead returns the literal that a match of s starts with, if any.
func (s *state) literalAhead() string {
	for s.kind == atSave {
		s = s.next
	}
	if s.kind != atText {
		return ""
	}
	return s.text
}

// A walk is one use of the direct matcher. Its result stands only if it has
// steps left.
type walk struct {
	text   string
	spans  []int
	least  int // a match must end here or later
	steps  int
	anyWay bool // the spans are not wanted, so the order of tries is free
}

// find is [search.find] for the direct matcher.
func (w *walk) find(first *state, mode mode, from int) bool {
	if mode == advancing {
		w.least = from + 1
	}
	for at := from; at <= len(w.text) && w.steps > 0; at++ {
		w.spans[0] = at
		if w.match(first, at) {
			return true
		}
		if mode == anchored {
			break
		}
	}
	return false
}

func (w *walk) match(s *state, at int) bool {
	w.steps--
	for ; w.steps > 0; s = s.next {
		switch s.kind {
		case atText:
			if at == len(w.text) || w.text[at] != s.text[0] || !strings.HasPrefix(w.text[at:], s.text) {
				return false
			}
			at += len(s.text)
		case atRun:
			return w.run(s, at)
		case atSplit:
			if w.match(s.other, at) {
				return true
			}
		case atSave:
			if w.anyWay {
				continue
			}
			old := w.spans[s.slot]
			w.spans[s.slot] = at
			if w.match(s.next, at) {
				return true
			}
			w.spans[s.slot] = old
			return false
		case atStart, atEnd:
			if s.kind == atStart && at > 0 || s.kind == atEnd && at < len(w.text) {
				return false
			}
		case atNot:
			if strings.Contains(w.text[at:], s.text) && w.match(s.other, at) {
				return false
			}
		case atReturn:
			return true
		case atAccept:
			w.spans[1] = at
			return at >= w.least
		}
	}
	return false
}

func (w *walk) run(s *state, at int) bool {
	text, end := w.text, len(w.text)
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
	if literal := s.next.literalAhead(); w.anyWay && len(literal) > 1 {
		return w.atEach(literal, s.next, least, end)
	}
	for ; end >= least && w.steps > 0; end-- {
		if follow := s.follow; follow != nil {
			places := text[least:min(end+1, len(text))]
			i := len(places) - 1
			for i >= 0 && !follow[places[i]] {
				i--
			}
			if i < 0 {
				return false
			}
			end = least + i
		}
		if w.match(s.next, end) {
			return true
		}
	}
	return false
}

// atEach tries s wherever literal starts, from least to most.
func (w *walk) atEach(literal string, s *state, least, most int) bool {
	text := w.text[:min(most+len(literal), len(w.text))]
	for at := least; at <= most && w.steps > 0; at++ {
		skip := strings.Index(text[at:], literal)
		if skip < 0 {
			return false
		}
		at += skip
		if w.match(s, at) {
			return true
		}
	}
	return false
}
