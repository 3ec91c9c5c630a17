// Package pyre gives Python's regular expressions. [Compile] checks a pattern
// against the syntax of Python 3.11's re module, and a [Regexp] matches,
// searches and substitutes as that module does.
//
// The engine is regexp2, which gets a translation when it is first needed. Most
// patterns in manifests are literals and wildcards, and never need it.
package pyre

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/dlclark/regexp2"

	"mogrify/lexer"
)

const matchTimeout = 2 * time.Second

// A Regexp is a checked pattern. It is safe for concurrent use.
type Regexp struct {
	pattern string
	tree    *node
	groups  int
	names   map[string]int
	sketch  sketch
	engines [engineKinds]struct {
		once sync.Once
		re   *regexp2.Regexp
		err  error
	}
}

// The ways in which a pattern is run. Each has its own translation.
const (
	anchored  = iota
	floating  // anywhere in the text
	advancing // floating, but never empty at the place where the search starts
	engineKinds
)

// Compile parses a pattern.
func Compile(pattern string) (*Regexp, error) {
	p := parser{src: pattern}
	tree, err := p.parse()
	if err != nil {
		return nil, fmt.Errorf("bad pattern %s: %w", lexer.Shorten(pattern), err)
	}
	return &Regexp{pattern: pattern, tree: tree, groups: len(p.groups), names: p.names, sketch: sketchOf(tree)}, nil
}

// Literals returns strings that are in every text that the pattern matches.
func (re *Regexp) Literals() []string {
	literals := make([]string, len(re.sketch.pieces))
	for i, p := range re.sketch.pieces {
		literals[i] = p.text
	}
	return literals
}

// Match reports whether the pattern matches at the start of text.
func (re *Regexp) Match(text string) (bool, error) {
	if fits, sure := re.sketch.try(text, true); sure {
		return fits, nil
	}
	return re.run(anchored, text)
}

// Search reports whether the pattern matches anywhere in text.
func (re *Regexp) Search(text string) (bool, error) {
	if fits, sure := re.sketch.try(text, false); sure {
		return fits, nil
	}
	return re.run(floating, text)
}

// A Group is what a pair of brackets captured.
type Group struct {
	Text    string
	Matched bool // false if the group took no part in the match
}

// Groups returns the groups of a match at the start of text, in the order of
// their opening brackets, or nil if there are none or it does not match.
func (re *Regexp) Groups(text string) ([]Group, error) {
	if re.groups == 0 {
		return nil, nil
	}
	s := newSubject(text)
	m, err := re.find(anchored, s, 0)
	if m == nil {
		return nil, err
	}
	groups := make([]Group, re.groups)
	for i := range groups {
		groups[i] = s.group(m, i+1)
	}
	return groups, nil
}

func (re *Regexp) engine(kind int) (*regexp2.Regexp, error) {
	e := &re.engines[kind]
	e.once.Do(func() {
		format := [...]string{anchored: `\A(?:%s)`, floating: `%s`, advancing: `(?:%s)(?!\G)`}[kind]
		if e.re, e.err = regexp2.Compile(fmt.Sprintf(format, translate(re.tree)), regexp2.None); e.err != nil {
			e.err = fmt.Errorf("cannot run the pattern %s: %w", lexer.Shorten(re.pattern), e.err)
			return
		}
		e.re.MatchTimeout = matchTimeout
	})
	return e.re, e.err
}

func (re *Regexp) run(kind int, text string) (bool, error) {
	engine, err := re.engine(kind)
	if err != nil {
		return false, err
	}
	ok, err := engine.MatchRunes(newSubject(text).runes)
	return ok, re.timedOut(err)
}

func (re *Regexp) find(kind int, s subject, from int) (*regexp2.Match, error) {
	engine, err := re.engine(kind)
	if err != nil {
		return nil, err
	}
	m, err := engine.FindRunesMatchStartingAt(s.runes, from)
	return m, re.timedOut(err)
}

// timedOut rewords the one error that a match can end in.
func (re *Regexp) timedOut(err error) error {
	if err == nil {
		return nil
	}
	return errors.New("the pattern " + lexer.Shorten(re.pattern) + " ran past the limit of 2 s for one match")
}

// A subject is a text as the engine sees it, with the way back to its bytes.
type subject struct {
	text    string
	runes   []rune
	offsets []int // of each rune and of the end; nil if each rune is one byte
}

func newSubject(text string) subject {
	s := subject{text: text, runes: make([]rune, 0, len(text))}
	for i := 0; i < len(text); {
		r, size := lexer.DecodeRune(text[i:])
		s.runes, i = append(s.runes, r), i+size
	}
	if len(s.runes) < len(text) {
		s.offsets = make([]int, len(s.runes)+1)
		for i := range s.runes {
			_, size := lexer.DecodeRune(text[s.offsets[i]:])
			s.offsets[i+1] = s.offsets[i] + size
		}
	}
	return s
}

func (s subject) slice(from, to int) string {
	if s.offsets == nil {
		return s.text[from:to]
	}
	return s.text[s.offsets[from]:s.offsets[to]]
}

func (s subject) group(m *regexp2.Match, number int) Group {
	g := m.GroupByNumber(number)
	if g == nil || len(g.Captures) == 0 {
		return Group{}
	}
	return Group{Text: s.slice(g.Index, g.Index+g.Length), Matched: true}
}
