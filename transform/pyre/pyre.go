// Package pyre gives Python's regular expressions. [Compile] checks a pattern
// against the syntax of Python 3.11's re module, and a [Regexp] matches,
// searches and substitutes as that module does.
//
// The engine is regexp2, which gets a translation when it is first needed. The
// simple patterns of most manifests are matched directly, and never need it.
package pyre

import (
	"fmt"
	"strings"
	"sync"

	"mogrify/lexer"
)

// A Regexp is a checked pattern. It is safe for concurrent use.
type Regexp struct {
	pattern  string
	tree     *node
	groups   int
	names    map[string]int
	literals []string

	linked  sync.Once
	direct  *state // nil if only regexp2 can run the pattern
	engines [modes]engine
}

// A mode says where a match may be.
type mode int

const (
	anchored  mode = iota
	floating       // anywhere in the text
	advancing      // floating, but never empty at the place where the search starts
	modes
)

// Compile parses a pattern.
func Compile(pattern string) (*Regexp, error) {
	p := parser{src: pattern}
	tree, err := p.parse()
	if err != nil {
		return nil, fmt.Errorf("bad pattern %s: %w", lexer.Shorten(pattern), err)
	}
	return &Regexp{pattern: pattern, tree: tree, groups: len(p.groups), names: p.names, literals: tree.literals(nil)}, nil
}

// Literals returns strings that are in every text that the pattern matches.
func (re *Regexp) Literals() []string { return re.literals }

// NeedsSlash reports whether it is plain that [Regexp.Match] can succeed only on
// a text that starts with a slash.
func (re *Regexp) NeedsSlash() bool { return re.tree.needsSlash() }

// Match reports whether the pattern matches at the start of text.
func (re *Regexp) Match(text string) (bool, error) {
	s := search{re: re, text: text, anyWay: true}
	return s.find(anchored, 0)
}

// Search reports whether the pattern matches anywhere in text.
func (re *Regexp) Search(text string) (bool, error) {
	s := search{re: re, text: text, anyWay: true}
	return s.find(floating, 0)
}

// A Group is what a pair of brackets captured.
type Group struct {
	Text    string
	Matched bool // false if the group took no part in the match
}

// AppendGroups appends the groups of a match at the start of text, if there is
// one, in the order of their opening brackets.
func (re *Regexp) AppendGroups(groups []Group, text string) ([]Group, error) {
	if re.groups == 0 {
		return groups, nil
	}
	s := search{re: re, text: text}
	found, err := s.find(anchored, 0)
	for i := 1; found && i <= re.groups; i++ {
		groups = append(groups, s.group(i))
	}
	return groups, err
}

// A search is a pattern at work on one text.
type search struct {
	re      *Regexp
	text    string
	anyWay  bool     // the spans are not wanted
	subject *subject // once regexp2 has been needed
	few     [12]int  // holds the spans of most patterns
	many    []int
}

// spans returns the start and end, in bytes, of the last match and of each of
// its groups. They are -1 for a group that took no part.
func (s *search) spans() []int {
	size := 2 * (s.re.groups + 1)
	if size <= len(s.few) {
		return s.few[:size]
	}
	if s.many == nil {
		s.many = make([]int, size)
	}
	return s.many
}

func (s *search) group(number int) Group {
	span := s.spans()[2*number:]
	if span[0] < 0 {
		return Group{}
	}
	return Group{Text: s.text[span[0]:span[1]], Matched: true}
}

// find looks for a match that starts at the byte from or later.
func (s *search) find(m mode, from int) (bool, error) {
	if s.subject == nil {
		// An anchored walk fails as fast as this test.
		if m != anchored && !holdsInOrder(s.text[from:], s.re.literals) {
			return false, nil
		}
		found, sure := s.findDirectly(m, from)
		if sure {
			return found, nil
		}
		if !holdsInOrder(s.text[from:], s.re.literals) {
			return false, nil
		}
		s.subject = newSubject(s.text)
	}
	return s.subject.find(s.re, m, from, s.spans())
}

func (s *search) findDirectly(m mode, from int) (found, sure bool) {
	re := s.re
	re.linked.Do(func() { re.direct = link(re.tree) })
	if re.direct == nil || !isDirectText(s.text) {
		return false, false
	}
	var w walk // filled in place, since a copy of it is slow
	w.text, w.spans, w.steps, w.anyWay = s.text, s.spans(), maxDirectSteps, s.anyWay
	if !s.anyWay {
		for i := range w.spans {
			w.spans[i] = -1
		}
	}
	found = w.find(re.direct, m, from)
	return found, w.steps > 0
}

func holdsInOrder(text string, literals []string) bool {
	for _, literal := range literals {
		at := strings.Index(text, literal)
		if at < 0 {
			return false
		}
		text = text[at+len(literal):]
	}
	return true
}
