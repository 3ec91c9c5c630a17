package glob

import (
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/testdata/need"
)

func compile(t *testing.T, text string) *Pattern {
	t.Helper()
	p, err := Compile(text)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestMatch(t *testing.T) {
	for _, c := range []struct{ pattern, matches, misses string }{
		{"*.c", "a.c .c a.b.c", "a.cc c"},
		{"a*a", "aa aba", "a ab"},
		{"?", "a é \xe9", "ab"},
		{"caf\xe9", "café caf\xe9", "cafe"},
		{"[a-c]x", "ax cx", "dx x"},
		{"[!a-c]", "d .", "a"},
		{"[^]]", "a", "]"},
		{"[]-]", "] -", "a"},
		{"[[:digit:][:upper:]]", "1 A", "a"},
		{"[a", "[a", "a"},
		{`\*\[`, "*[", "a["},
		{"@(a|bc)d", "ad bcd", "d aad"},
		{"?(a)b", "b ab", "aab"},
		{"+(ab|c)", "ab cabc", "a abb"},
		{"x*(a|b)", "x xabba", "xc"},
		{"!(*.*)", "a", "a.b ."},
		{"a!(b)c", "ac abbc", "abc"},
		{"+(a|@(b|[)]))", "ab a)", "c"},
		{"@(a/b|*)/?", "a/b/c x/y", "a/c/d x//"},
		{"!(a*)/*", "b/c b/c/d a/b/c", "a/b"},
		{"+(a", "+(a", "a"},
	} {
		p := compile(t, c.pattern)
		for want, names := range map[bool]string{true: c.matches, false: c.misses} {
			for name := range strings.FieldsSeq(names) {
				if p.Match(name) != want {
					t.Errorf("%q matches %q: want %v", c.pattern, name, want)
				}
			}
		}
	}
}

// TestMatchAsBash expects what bash 5.2 expands each pattern to, with extglob on and dotglob off.
func TestMatchAsBash(t *testing.T) {
	for _, c := range []struct{ pattern, want string }{
		{"*", "a"},
		{"?a", ""},
		{"[.]a", ""},
		{"*.a", ""},
		{"!(b)", "a"},
		{".*", ".a .b"},
		{"@(.a|b)", ".a"},
		{"@(.a|*)", ".a a"},
		{"@(.a|?b|[.]b)", ".a"},
		{"@(.a|!(x))", ".a a"},
		{"?(.x)*", "a"},
		{"?(.x)*.a", ""},
		{"?(.x)!(y).a", ""},
		{"?(x).a", ".a"},
		{"*(x)@(.b|*)", ".b a"},
		{"+(.|?)", ".a .b a"},
		{"@(|x).a", ""},
		{"@(.x|*).a", ".a"},
		{"@(.x|!(y)).a", ""},
		{"!(.b)", "a"},
	} {
		p := compile(t, c.pattern)
		matches := slices.DeleteFunc([]string{".a", ".b", "a"}, func(name string) bool { return !p.MatchAsBash(name) })
		if got := strings.Join(matches, " "); got != c.want {
			t.Errorf("%q matches %q, want %q", c.pattern, got, c.want)
		}
	}
}

func TestBraces(t *testing.T) {
	for text, want := range map[string][]string{
		"a":        {"a"},
		"{,.}*":    {"*", ".*"},
		"x{1..3}":  {"x1", "x2", "x3"},
		"{a,b{c}}": {"a", "b{c}"},
	} {
		got, err := Braces(text)
		if diff := cmp.Diff(want, got); diff != "" || err != nil {
			t.Errorf("%q: %v\n%s", text, err, diff)
		}
	}
}

func TestLimits(t *testing.T) {
	_, nested := Compile(strings.Repeat("*(", 201) + strings.Repeat(")", 201))
	_, long := Compile(strings.Repeat("[", 100_000))
	_, braces := Braces(strings.Repeat("{a,b}", 100))
	_, sequence := Braces("{1..999999999999}")
	for i, err := range []error{nested, long, braces, sequence} {
		if err == nil || !strings.Contains(err.Error(), "limit") {
			t.Errorf("case %d: got %v, want a limit", i, err)
		}
	}
}

// TestHardPatterns uses patterns that backtracking alone would never finish.
func TestHardPatterns(t *testing.T) {
	name := strings.Repeat("a", 255)
	for pattern, want := range map[string]bool{
		strings.Repeat("*(", 50) + "a*" + strings.Repeat(")", 50) + "[b]": false,
		strings.Repeat("+(a|aa)", 50) + "[b]":                             false,
		strings.Repeat("+(a|aa)", 50):                                     true,
		strings.Repeat("*a", 100) + "[b]":                                 false,
	} {
		if got := compile(t, pattern).Match(name); got != want {
			t.Errorf("%.20s...: got %v", pattern, got)
		}
	}
}

func randomPattern(r *rand.Rand, depth int) (pattern string) {
	for range 1 + r.IntN(3) {
		if depth > 0 && r.IntN(3) == 0 {
			groupOp := string(groupOps[r.IntN(len(groupOps))])
			pattern += groupOp + "(" + randomPattern(r, depth-1) + "|" + randomPattern(r, depth-1) + ")"
		} else {
			// Bash has bugs where a star comes right before a group.
			pattern += []string{"a", "b", ".", "?", "*a", "*.", "[ab]", "[!a]"}[r.IntN(8)]
		}
	}
	return pattern
}

// randomCases returns lines that each have a pattern, a space and a name.
func randomCases() (cases []string) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 3000 {
		name := make([]byte, 1+r.IntN(5))
		for i := range name {
			name[i] = "aab."[r.IntN(4)]
		}
		cases = append(cases, randomPattern(r, 2)+" "+string(name))
	}
	return cases
}

// mksquashfs gives its excludes to fnmatch with these flags.
func TestHiddenNamesAgainstFnmatch(t *testing.T) {
	need.Tools(t, "python3", "libc.so.6")
	cases := []string{"!(keep) .ssh", "* .ssh", "!(x).a .a", "@(.x|*).a .a", "!(*) .a"}
	for _, c := range randomCases() {
		cases = append(cases, strings.Replace(c, " ", " .", 1))
	}
	const script = `
import ctypes, sys
fnmatch = ctypes.CDLL("libc.so.6").fnmatch
PATHNAME, PERIOD, EXTMATCH = 1, 4, 32
for line in sys.stdin.buffer:
    print(fnmatch(*line.split(), PATHNAME | PERIOD | EXTMATCH), end="")
`
	python := exec.Command("python3", "-c", script)
	python.Stdin = strings.NewReader(strings.Join(cases, "\n") + "\n")
	statuses, err := python.Output()
	if err != nil || len(statuses) != len(cases) {
		t.Fatal(err, len(statuses))
	}
	for i, c := range cases {
		pattern, name, _ := strings.Cut(c, " ")
		if want := statuses[i] == '0'; compile(t, pattern).MatchAsFnmatch(name) != want {
			t.Errorf("%s matches %s: fnmatch says %v", pattern, name, want)
		}
	}
}

func TestAgainstBash(t *testing.T) {
	need.Tools(t, "bash")
	cases := randomCases()
	const script = `while read -r pattern name; do [[ $name == $pattern ]]; printf $?; done`
	bash := exec.Command("bash", "-O", "extglob", "-c", script)
	bash.Stdin = strings.NewReader(strings.Join(cases, "\n") + "\n")
	statuses, err := bash.Output()
	if err != nil || len(statuses) != len(cases) {
		t.Fatal(err, len(statuses))
	}
	for i, c := range cases {
		pattern, name, _ := strings.Cut(c, " ")
		p := compile(t, pattern)
		if want := statuses[i] == '0'; p.Match(name) != want || matchBySets(p.items, name, ordinaryDot) != want {
			t.Errorf("%s matches %s: bash says %v", pattern, name, want)
		}
	}
}

// FuzzMatch checks that the fast paths agree with matchBySets.
func FuzzMatch(f *testing.F) {
	for _, pattern := range []string{"*.[ch]", "a*b*", "+(a|?(b))*", "!(x)é", `[[:alpha:]\]-]`, "{a,b}["} {
		f.Add(pattern, "ab.c")
	}
	f.Fuzz(func(t *testing.T, pattern, name string) {
		_, _ = Braces(pattern)
		p, err := Compile(pattern)
		if err != nil || len(name) > 255 || strings.Contains(name, "/") && !p.SpansSlashes() {
			return
		}
		if p.Match(name) != matchBySets(p.items, name, ordinaryDot) {
			t.Errorf("%q and %q: the fast path says %v", pattern, name, p.Match(name))
		}
	})
}
