package pyre

import "strings"

// A searchMode says where a match may be.
type searchMode int

const (
	anchored   searchMode = iota // The match starts at the start of the text.
	unanchored                   // The match can be anywhere in the text.
	advancing                    // Like unanchored, but an empty match at the start of the search does not count.
	numModes
)

// A search is the state of matching one pattern against one text.
type search struct {
	re        *Regexp
	text      string
	skipSpans bool      // the caller needs to know only whether there is a match
	runes     *runeText // the text for regexp2; nil until regexp2 is needed

	// The spans of most patterns fit in inlineSpans, which saves an allocation.
	inlineSpans [12]int
	heapSpans   []int
}

// spans returns the start and end offsets, in bytes, of the latest match and of each of
// its groups. Both offsets are -1 for a group that took no part in the match.
func (s *search) spans() []int {
	size := 2 * (s.re.groups + 1)
	if size <= len(s.inlineSpans) {
		return s.inlineSpans[:size]
	}
	if s.heapSpans == nil {
		s.heapSpans = make([]int, size)
	}
	return s.heapSpans
}

// group returns a group of the latest match. Group 0 is the whole match.
func (s *search) group(number int) Group {
	span := s.spans()[2*number:]
	if span[0] < 0 {
		return Group{}
	}
	return Group{Text: s.text[span[0]:span[1]], Matched: true}
}

// find looks for a match that starts at startOffset, in bytes, or later. It rejects a text
// that lacks the pattern's literals, and then tries the direct matcher. If the direct
// matcher cannot decide, regexp2 takes over for this and all later calls on the search.
func (s *search) find(m searchMode, startOffset int) (bool, error) {
	if s.runes == nil {
		// An anchored direct match fails as quickly as the search for the literals, so in that mode
		// the literals are searched for only if regexp2 is needed.
		if m != anchored && !containsInOrder(s.text[startOffset:], s.re.literals) {
			return false, nil
		}
		found, decided := s.findDirectly(m, startOffset)
		if decided {
			return found, nil
		}
		if !containsInOrder(s.text[startOffset:], s.re.literals) {
			return false, nil
		}
		s.runes = newRuneText(s.text)
	}
	return s.runes.find(s.re, m, startOffset, s.spans())
}

// findDirectly runs the direct matcher. If the matcher cannot take the pattern or the text, or runs
// out of steps, then decided is false and the first result is meaningless.
func (s *search) findDirectly(m searchMode, from int) (found, decided bool) {
	re := s.re
	re.compileOnce.Do(func() { re.direct = compileDirect(re.tree) })
	if re.direct == nil || !isDirectText(s.text) {
		return false, false
	}
	// The fields are set one by one, because copying a composite literal is slower.
	var matcher directMatcher
	matcher.text = s.text
	matcher.spans = s.spans()
	matcher.steps = maxDirectSteps
	matcher.skipSpans = s.skipSpans
	if !s.skipSpans {
		for i := range matcher.spans {
			matcher.spans[i] = -1
		}
	}
	found = matcher.find(re.direct, m, from)
	return found, matcher.steps > 0
}

// containsInOrder reports whether text contains all the literals, in order and without
// overlap.
func containsInOrder(text string, literals []string) bool {
	for _, literal := range literals {
		at := strings.Index(text, literal)
		if at < 0 {
			return false
		}
		text = text[at+len(literal):]
	}
	return true
}
