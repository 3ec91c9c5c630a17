package pyre

import (
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/dlclark/regexp2"
	"golang.org/x/sys/unix"

	"mogrify/lexer"
)

// The limit on a match is in CPU time, so that a busy machine does not make a match
// fail. However, regexp2 can time out only by the wall clock. A match that outlasts a
// short first try is therefore run again while the CPU time of its thread is measured.
// The tries go on until the match ends, or until one try has used the whole limit.
const (
	matchLimit = 2 * time.Second
	firstTry   = 100 * time.Millisecond
)

// An engine is a pattern compiled by regexp2 for one search mode. It is compiled on first
// use.
type engine struct {
	once sync.Once
	re   *regexp2.Regexp
	err  error
}

// compileEngine translates the pattern and compiles it with regexp2.
func (re *Regexp) compileEngine(m searchMode, timeout time.Duration) (*regexp2.Regexp, error) {
	// \G is the position at which the search starts.
	format := [...]string{anchored: `\A(?:%s)`, unanchored: `%s`, advancing: `(?:%s)(?!\G)`}[m]
	compiled, err := regexp2.Compile(fmt.Sprintf(format, translate(re.tree)), regexp2.None)
	if err != nil {
		return nil, fmt.Errorf("cannot run the pattern %s: %w", lexer.Shorten(re.pattern), err)
	}
	compiled.MatchTimeout = timeout
	return compiled, nil
}

// runEngine returns the first match at or after startIndex in runes, or nil.
func (re *Regexp) runEngine(m searchMode, runes []rune, startIndex int) (*regexp2.Match, error) {
	e := &re.engines[m]
	e.once.Do(func() { e.re, e.err = re.compileEngine(m, firstTry) })
	if e.err != nil {
		return nil, e.err
	}
	match, err := e.re.FindRunesMatchStartingAt(runes, startIndex)
	if err != nil { // The only error that a match can return is a timeout.
		return re.runMeasured(m, runes, startIndex)
	}
	return match, nil
}

// runMeasured is like runEngine, but enforces matchLimit in CPU time.
func (re *Regexp) runMeasured(m searchMode, runes []rune, startIndex int) (*regexp2.Match, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	// A try aims a little above the limit, so that it reaches the limit even if the load varies.
	const targetTime = matchLimit + matchLimit/8
	timeout := targetTime
	for {
		// The timeout of the shared engine cannot change, because other goroutines read it.
		private, err := re.compileEngine(m, timeout)
		if err != nil {
			return nil, err
		}
		before := threadTime()
		match, err := private.FindRunesMatchStartingAt(runes, startIndex)
		if err == nil {
			return match, nil
		}
		used := threadTime() - before
		if used >= matchLimit {
			return nil, fmt.Errorf("the pattern %s ran past the limit of 2 s of CPU time for one match",
				lexer.Shorten(re.pattern))
		}
		// The timeout is scaled on the assumption that the next try gets the same share of a
		// core. It grows at most fourfold, because a process that was suspended got almost no CPU
		// time, which says nothing about the load.
		timeout = time.Duration(float64(timeout) * targetTime.Seconds() / max(used, targetTime/4).Seconds())
	}
}

// threadTime returns the CPU time of the calling thread. On a system that does not report
// this, it returns the time of day.
func threadTime() time.Duration {
	var t unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t); err != nil {
		return time.Duration(time.Now().UnixNano())
	}
	return time.Duration(t.Nano())
}

// A runeText is a text decoded into runes for regexp2.
type runeText struct {
	runes   []rune
	offsets []int // the byte offset of each rune, and then the length of the text
}

func newRuneText(text string) *runeText {
	s := &runeText{runes: make([]rune, 0, len(text)), offsets: make([]int, 1, len(text)+1)}
	for i := 0; i < len(text); {
		r, size := lexer.DecodeRune(text[i:])
		i += size
		s.runes = append(s.runes, r)
		s.offsets = append(s.offsets, i)
	}
	return s
}

// find implements [search.find] with regexp2. It stores the byte offsets of the match in
// spans.
func (s *runeText) find(re *Regexp, m searchMode, from int, spans []int) (bool, error) {
	start, _ := slices.BinarySearch(s.offsets, from) // This turns the byte offset into an index of a rune.
	match, err := re.runEngine(m, s.runes, start)
	if err != nil {
		return false, err
	}
	for i := 0; match != nil && i <= re.groups; i++ {
		spans[2*i], spans[2*i+1] = -1, -1
		if g := match.GroupByNumber(i); g != nil && len(g.Captures) > 0 {
			spans[2*i], spans[2*i+1] = s.offsets[g.Index], s.offsets[g.Index+g.Length]
		}
	}
	return match != nil, nil
}
