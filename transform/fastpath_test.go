package transform

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"mogrify/lexer"
)

// runPlainly is [Program.Run] with no fast path: one line after the other, each
// tried against every transform for its type.
func runPlainly(p *Program, sink Sink) error {
	r := p.newRun(sink)
	types := strings.Fields("pkg file dir link hardlink set depend license user group driver legacy signature unknown")
	for _, name := range types {
		x := &index{actionType: name}
		for _, t := range p.transforms {
			if len(t.types) == 0 || slices.Contains(t.types, name) {
				x.transforms = append(x.transforms, t)
				x.needs = append(x.needs, signature{})
			}
		}
		r.indexes = append(r.indexes, x)
	}
	return r.runFiles(r.runSerial)
}

// compareWithPlain checks that the fast paths give the same output for text as runPlainly. It reports whether
// the run ended in an error.
func compareWithPlain(t *testing.T, text string) (failed bool) {
	t.Helper()
	outcome := func(run func(*Program, Sink) error) (out []string) {
		p, err := compile(text)
		if err == nil {
			err = run(p, record(&out))
		}
		failed = err != nil
		if failed {
			return append(out, err.Error())
		}
		return append(out, fmt.Sprint(p.Unused()))
	}
	printInWorkers := func(p *Program, sink Sink) error {
		sink.Line = func(start []byte, tail string) { _ = sink.Text(string(start)+tail, lexer.Position{}) }
		return p.Run(sink)
	}
	want := outcome(runPlainly)
	for _, got := range [][]string{outcome((*Program).Run), outcome(printInWorkers)} {
		for i := range min(len(want), len(got)) {
			if got[i] != want[i] {
				t.Fatalf("line %d is %q, want %q, from\n%.2000s", i+1, got[i], want[i], text)
			}
		}
	}
	return failed
}

// randomInput returns random transforms, and the given number of lines for them to work on.
func randomInput(r *rand.Rand, lines int) string {
	pick := func(choices string) string {
		words := strings.Split(choices, "|")
		return words[r.IntN(len(words))]
	}
	path := func() string { return pick("usr/|usr/lib/|etc/|é/|") + pick("lib|doc/a|ls|libc.so|x.h") }
	var text strings.Builder
	for range r.IntN(12) {
		criteria := pick("|||path=" + path() + "|path=.*" + path() + `|path=.+\.so$|tag=a|tag=. path=(?i)USR|mode=.`)
		operation := pick("add tag a|add tag b|add tag %{v;notfound=none}|add mode 1|add path etc/x|set path " +
			path() + "|default mode 2|set %(action.name) 1|delete tag a|edit path usr etc|drop|print %(path)")
		if r.IntN(10) == 0 {
			operation = pick("emit user username=%(path;sep=,)|emit # %(path)|emit|print %(tag)")
		}
		fmt.Fprintf(&text, "<transform %s %s -> %s>\n", pick("file|file|dir|dir file"), criteria, operation)
	}
	for i := range lines {
		if r.IntN(lines) < 2 {
			fmt.Fprintf(&text, "%s%d\n", pick("set v=|$(U)set v=|set v=|# "), i)
		}
		fmt.Fprintf(&text, "%s path=%s %s\n",
			pick("file|file|file|dir|link|$(U)file|#"), path(), pick("|tag=a|tag=b mode=3"))
	}
	return text.String()
}

func TestFastPathsAgreeWithPlain(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(3))
	r := rand.New(rand.NewPCG(1, 2))
	for _, size := range []struct{ inputs, lines int }{{2000, 10}, {20, 30 * batchSize}} {
		failures := 0
		for range size.inputs {
			if compareWithPlain(t, randomInput(r, size.lines)) {
				failures++
			}
		}
		if failures > size.inputs/2 {
			t.Errorf("%d of %d inputs ended in an error", failures, size.inputs)
		}
	}
	lines := strings.Repeat("dir path=a\n", 10*batchSize)
	for _, fault := range []string{"dir\n", "file path=b\n<transform file -> exit 3>\n"} {
		if !compareWithPlain(t, lines+fault+lines) {
			t.Errorf("%q did not end the run", fault)
		}
	}
}
