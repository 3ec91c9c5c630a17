package pyre

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func compile(t *testing.T, pattern string) *Regexp {
	t.Helper()
	re, err := Compile(pattern)
	if err != nil {
		t.Fatal(err)
	}
	return re
}

func TestMatch(t *testing.T) {
	tests := []struct {
		pattern, text string
		match, search bool
	}{
		{`usr`, "usr/bin", true, true},
		{`bin`, "usr/bin", false, true},
		{`x|bin`, "usr/bin", false, true},
		{`a$`, "a\n", true, true},
		{`a\Z`, "a\n", false, false},
		{`.*b`, "a\nb", false, true},
		{`a{,2}$`, "aa", true, true},
		{`a{x}`, "a{x}", true, true},
		{`(?P<x>a)(?P=x)`, "aa", true, true},
		{`a*+a`, "aaa", false, false},
		{`(?:a.+){2}+`, "abab", false, false},
		{`(?:a{2})?$`, "a", false, true},
		{`[a-z-[b]]`, "b]", true, true},
		{`\d`, "٣", true, true},
		{`(?a)\d`, "٣", false, false},
		{`(?i)É`, "é", true, true},
		{`(?i)izmir`, "İzmır", true, true},
		{`(?i)[^h-j]`, "İ", false, false},
		{`(?ai)i`, "İ", false, false},
		{`\N{EM DASH}`, "—", true, true},
		{`\N{LANGUAGE TAG}`, "\U000E0001", true, true},
		{`café$`, "caf\xe9", true, true},
		{"caf\xe9$", "café", true, true},
		{`(?!.*\.so$)`, "libc.so", false, true},
		{`(a|b)*c`, strings.Repeat("ab", 5000) + "c", true, true},
	}
	for _, tt := range tests {
		re := compile(t, tt.pattern)
		if got, err := re.Match(tt.text); got != tt.match || err != nil {
			t.Errorf("%#q.Match(%.20q) = %v, %v", tt.pattern, tt.text, got, err)
		}
		if got, err := re.Search(tt.text); got != tt.search || err != nil {
			t.Errorf("%#q.Search(%.20q) = %v, %v", tt.pattern, tt.text, got, err)
		}
	}
}

func TestGroupsCountNamedOnesInPlace(t *testing.T) {
	got, err := compile(t, `(?P<first>a)(x)?(b)()(c)(d)(e)`).AppendGroups(nil, "abcde")
	want := []Group{{"a", true}, {}, {"b", true}, {"", true}, {"c", true}, {"d", true}, {"e", true}}
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Error(err, diff)
	}
}

func TestReplace(t *testing.T) {
	tests := []struct{ pattern, replacement, text, want string }{
		{`(a)(b)`, `\2\1`, "abab", "baba"},
		{`(?P<n>a)`, `\g<n>\g<1>\g<0>`, "a", "aaa"},
		{`(a)`, `$1\.\\`, "a", `$1\.\`},
		{`(x)?a`, `[\1]`, "a", "[]"},
		{`b*`, `-`, "abc", "-a--c-"},
		{`|b`, `-`, "b", "---"},
		{`b`, `x`, "\xe9b\xff", "\xe9x\xff"},
	}
	for _, tt := range tests {
		if got, err := compile(t, tt.pattern).Replacer(tt.replacement).Replace(tt.text); got != tt.want || err != nil {
			t.Errorf("%#q -> %#q on %q = %q, %v; want %q", tt.pattern, tt.replacement, tt.text, got, err, tt.want)
		}
	}
}

func TestErrors(t *testing.T) {
	tests := []struct{ pattern, replacement, text, want string }{
		{pattern: `(a`, want: "missing )"},
		{pattern: `*.so`, want: "nothing to repeat"},
		{pattern: `\p{L}`, want: `bad escape \p`},
		{pattern: `(?<n>a)`, want: "unknown extension"},
		{pattern: `a(?i)`, want: "global flags must start"},
		{pattern: `(?<=a*)`, want: "fixed width"},
		{pattern: `[b-a]`, want: "bad range b-a"},
		{pattern: strings.Repeat("(", 100_000), want: "limit of 200"},
		{pattern: strings.Repeat("a?", 1<<20), want: "limit of 1 MiB"},
		{`a`, `\1`, "", "no group 1"},
		{`a`, `\q`, "", `bad escape \q`},
		{`(a+)+$`, ``, strings.Repeat("a", 60) + "b", "limit of 2 s"},
		{`a`, strings.Repeat("x", 1<<20), strings.Repeat("a", 17), "limit of 16 MiB"},
	}
	for _, tt := range tests {
		re, err := Compile(tt.pattern)
		if err == nil {
			_, err = re.Replacer(tt.replacement).Replace(tt.text)
		}
		if err == nil || !strings.Contains(err.Error(), tt.want) {
			t.Errorf("%#.20q: got %v, want %q", tt.pattern, err, tt.want)
		}
	}
}

// compareWithEngine checks that the direct matcher and the literals agree with regexp2.
func compareWithEngine(t *testing.T, re *Regexp, text string) {
	t.Helper()
	for m := range numModes {
		plain := search{re: re, text: text, runes: newRuneText(text)}
		want, err := plain.find(m, 0)
		if err != nil {
			if !strings.Contains(err.Error(), "limit of 2 s") {
				t.Fatal(err)
			}
			return
		}
		for _, skipSpans := range []bool{false, true} {
			fast := search{re: re, text: text, skipSpans: skipSpans}
			got, _ := fast.find(m, 0)
			if got != want || got && !skipSpans && !cmp.Equal(fast.spans(), plain.spans()) {
				t.Fatalf("%#q on %q in mode %d: %v at %v, but regexp2 has %v at %v",
					re.pattern, text, m, got, fast.spans(), want, plain.spans())
			}
		}
		if want && !containsInOrder(text, re.Literals()) {
			t.Fatalf("%#q matches %q, which lacks %q", re.pattern, text, re.Literals())
		}
	}
}

func TestFastPathsAgreeWithEngine(t *testing.T) {
	g := newGenerator(*seed)
	direct := 0
	for range 2 * *patterns {
		re, err := Compile(g.pattern())
		if err != nil {
			continue
		}
		for range 6 {
			compareWithEngine(t, re, g.text()+g.text())
		}
		if re.direct != nil {
			direct++
		}
	}
	if direct < *patterns/2 {
		t.Errorf("only %d patterns were matched directly", direct)
	}
}

// FuzzPattern checks that regexp2 takes the translation of every valid pattern.
func FuzzPattern(f *testing.F) {
	f.Add(`usr/.*/doc(/.+){0,1}$`, `\1`, "usr/share/doc/x")
	f.Add(`(?i)(?P<n>[^\W\d]+?)(?<=a)(?(n)\b|\1)`, `\g<n>\101`, "Aa é")
	f.Add(`(?!.*\.(a|bc)\.so$)[a-c]{2,3}+`, ``, "abc.so")
	f.Add(`(?x) a # b`+"\n"+`\ud800`, `\`, "a\xff")
	f.Fuzz(func(t *testing.T, pattern, replacement, text string) {
		if re, err := Compile(pattern); err == nil {
			compareWithEngine(t, re, text)
			_, _ = re.Replacer(replacement).Replace(text)
		}
	})
}

func TestDirectTextIsOneLineOfASCII(t *testing.T) {
	for size := range 40 {
		for at := range size {
			for _, c := range []byte{0, '\t', '\n', '\v', 0x7f, 0x80, 0x8a, 0xff} {
				text := []byte(strings.Repeat("\v", size))
				text[at] = c
				if got, want := isDirectText(string(text)), c != '\n' && c < 0x80; got != want {
					t.Errorf("%q: got %t", text, got)
				}
			}
		}
	}
}
