// Package pyre implements Python's regular expressions. A pattern goes into [Compile],
// which checks it against the syntax of Python 3.11's re module. A [Regexp] comes out,
// which matches, searches and substitutes as that module does.
//
// The parser (parse.go) turns a pattern into a syntax tree (syntax.go), and one of two
// matchers runs the tree. The direct matcher (direct.go) is a fast path for the simple
// patterns of most manifests. Everything else is translated (translate.go) for the
// library regexp2 (engine.go). Each matcher is compiled when it is first needed.
//
// Start reading at search.go, which chooses between the matchers.
package pyre

import (
	"fmt"
	"sync"

	"mogrify/lexer"
)

// A Regexp is a parsed pattern. It is safe for concurrent use.
type Regexp struct {
	pattern  string
	tree     *node
	groups   int            // the number of capturing groups
	names    map[string]int // the number of each named group
	literals []string       // see [Regexp.Literals]

	compileOnce sync.Once // guards direct
	direct      *state    // the direct matcher's first state; nil if only regexp2 can run the pattern

	engines [numModes]engine // the pattern as compiled for regexp2, once for each [searchMode]
}

// Compile parses a pattern.
func Compile(pattern string) (*Regexp, error) {
	p := parser{src: pattern}
	tree, err := p.parse()
	if err != nil {
		return nil, fmt.Errorf("bad pattern %s: %w", lexer.Shorten(pattern), err)
	}
	return &Regexp{
		pattern:  pattern,
		tree:     tree,
		groups:   len(p.groups),
		names:    p.names,
		literals: tree.literals(nil),
	}, nil
}

// Literals returns strings that every matching text contains, in this order.
func (re *Regexp) Literals() []string { return re.literals }

// NeedsSlash reports whether [Regexp.Match] can succeed only on a text that starts with a
// slash. It recognizes only the obvious cases.
func (re *Regexp) NeedsSlash() bool { return re.tree.needsSlash() }

// Match reports whether the pattern matches at the start of text.
func (re *Regexp) Match(text string) (bool, error) {
	s := search{re: re, text: text, skipSpans: true}
	return s.find(anchored, 0)
}

// Search reports whether the pattern matches anywhere in text.
func (re *Regexp) Search(text string) (bool, error) {
	s := search{re: re, text: text, skipSpans: true}
	return s.find(unanchored, 0)
}

// A Group is the text that a capturing group matched.
type Group struct {
	Text    string
	Matched bool // false if the group took no part in the match
}

// AppendGroups matches the pattern at the start of text. If it matches, the capturing
// groups are appended in the order of their opening parentheses.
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
