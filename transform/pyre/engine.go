package pyre

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dlclark/regexp2"

	"mogrify/lexer"
)

const matchTimeout = 2 * time.Second

// An engine is a pattern as regexp2 runs it in one mode, compiled on first use.
type engine struct {
	once sync.Once
	re   *regexp2.Regexp
	err  error
}

func (re *Regexp) engine(m mode) (*regexp2.Regexp, error) {
	e := &re.engines[m]
	e.once.Do(func() {
		format := [...]string{anchored: `\A(?:%s)`, floating: `%s`, advancing: `(?:%s)(?!\G)`}[m]
		if e.re, e.err = regexp2.Compile(fmt.Sprintf(format, translate(re.tree)), regexp2.None); e.err != nil {
			e.err = fmt.Errorf("cannot run the pattern %s: %w", lexer.Shorten(re.pattern), e.err)
			return
		}
		e.re.MatchTimeout = matchTimeout
	})
	return e.re, e.err
}

// A subject is a text as regexp2 sees it, with the way back to its bytes.
type subject struct {
	runes   []rune
	offsets []int // of each rune, and of the end
}

func newSubject(text string) *subject {
	s := &subject{runes: make([]rune, 0, len(text)), offsets: make([]int, 1, len(text)+1)}
	for i := 0; i < len(text); {
		r, size := lexer.DecodeRune(text[i:])
		i += size
		s.runes, s.offsets = append(s.runes, r), append(s.offsets, i)
	}
	return s
}

// find is [search.find] for regexp2.
func (s *subject) find(re *Regexp, m mode, from int, spans []int) (bool, error) {
	engine, err := re.engine(m)
	if err != nil {
		return false, err
	}
	start, _ := slices.BinarySearch(s.offsets, from)
	match, err := engine.FindRunesMatchStartingAt(s.runes, start)
	if err != nil { // the one error that a match can end in
		return false, fmt.Errorf("the pattern %s ran past the limit of 2 s for one match", lexer.Shorten(re.pattern))
	}
	for i := 0; match != nil && i <= re.groups; i++ {
		spans[2*i], spans[2*i+1] = -1, -1
		if g := match.GroupByNumber(i); g != nil && len(g.Captures) > 0 {
			spans[2*i], spans[2*i+1] = s.offsets[g.Index], s.offsets[g.Index+g.Length]
		}
	}
	return match != nil, nil
}
