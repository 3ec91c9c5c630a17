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

// The limit on a match is in CPU time, but regexp2 can only give up by the wall
// clock. So a match that outlasts a short first try is run again, with its
// thread's time measured, until it ends or one try has had the whole limit.
const (
	matchLimit = 2 * time.Second
	firstTry   = 100 * time.Millisecond
)

// An engine is a pattern as regexp2 runs it in one mode, compiled on first use.
type engine struct {
	once sync.Once
	re   *regexp2.Regexp
	err  error
}

func (re *Regexp) compileEngine(m mode, timeout time.Duration) (*regexp2.Regexp, error) {
	format := [...]string{anchored: `\A(?:%s)`, floating: `%s`, advancing: `(?:%s)(?!\G)`}[m]
	compiled, err := regexp2.Compile(fmt.Sprintf(format, translate(re.tree)), regexp2.None)
	if err != nil {
		return nil, fmt.Errorf("cannot run the pattern %s: %w", lexer.Shorten(re.pattern), err)
	}
	compiled.MatchTimeout = timeout
	return compiled, nil
}

// runEngine returns the first match from the rune start on, or nil.
func (re *Regexp) runEngine(m mode, runes []rune, start int) (*regexp2.Match, error) {
	e := &re.engines[m]
	e.once.Do(func() { e.re, e.err = re.compileEngine(m, firstTry) })
	if e.err != nil {
		return nil, e.err
	}
	match, err := e.re.FindRunesMatchStartingAt(runes, start)
	if err != nil { // a timeout is the one error that a match can end in
		return re.runMeasured(m, runes, start)
	}
	return match, nil
}

func (re *Regexp) runMeasured(m mode, runes []rune, start int) (*regexp2.Match, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	const aim = matchLimit + matchLimit/8
	for timeout := aim; ; {
		private, err := re.compileEngine(m, timeout) // other goroutines read the timeout of the shared one
		if err != nil {
			return nil, err
		}
		before := threadTime()
		match, err := private.FindRunesMatchStartingAt(runes, start)
		if err == nil {
			return match, nil
		}
		used := threadTime() - before
		if used >= matchLimit {
			return nil, fmt.Errorf("the pattern %s ran past the limit of 2 s of CPU time for one match", lexer.Shorten(re.pattern))
		}
		// The next try may get as small a share of a core. One that was stopped
		// got next to none, and says nothing of the load.
		timeout = time.Duration(float64(timeout) * aim.Seconds() / max(used, aim/4).Seconds())
	}
}

// threadTime returns the CPU time of the calling thread or, on a system that
// does not tell, the time of day.
func threadTime() time.Duration {
	var t unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t); err != nil {
		return time.Duration(time.Now().UnixNano())
	}
	return time.Duration(t.Nano())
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
	start, _ := slices.BinarySearch(s.offsets, from)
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
