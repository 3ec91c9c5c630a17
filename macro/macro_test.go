package macro

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// read returns the lines of text as "FILE:LINE TEXT", or else the error.
func read(r Reader, text string) []string {
	r.Stdin = strings.NewReader(text)
	lines, err := r.Read("-")
	if err != nil {
		return []string{err.Error()}
	}
	var got []string
	for _, line := range lines {
		got = append(got, line.Pos.String()+" "+line.Text)
	}
	return got
}

func chdirWithFiles(t *testing.T, files map[string]string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for name, text := range files {
		if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(name, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func TestRead(t *testing.T) {
	chdirWithFiles(t, map[string]string{
		"here": "cwd", "one/here": "one", "one/a": "one\n<include b>", "two/a": "two", "two/b": "b",
		"ping": "<include pong>", "pong": "\n<include ping>",
	})
	r := Reader{
		IncludeDirs: []string{"one", "two/"},
		Macros: map[string]string{
			"A": "a", "AA": "$(A)$(A)", "L_a": "lib", "NONE": "", "X": "$(Y)", "Y": "y$(X)", "P": "(A)",
		},
	}
	tests := []struct {
		name, text string
		want       []string
	}{
		{"blanks", "  a \n\n\ufeff# b", []string{"-:1 a", "-:2 ", "-:3 # b"}},
		{"continuation", "a \\ \n  b\\\n c", []string{"-:3 a bc"}},
		{"blank in a continuation", "a\\\n\nb", []string{"-:2 ", "-:3 ab"}},
		{"macros", "$(AA) $(L_$(A)) $$(P) $(B) (A)", []string{"-:1 aa lib a $(B) (A)"}},
		{"macro over two lines", "$(A\\\nA)", []string{"-:2 aa"}},
		{"line that comes to nothing", "$(NONE)\na", []string{"-:2 a"}},
		{"includes", "<include here>\n<include \"$(A)\">", []string{"here:1 cwd", "one/a:1 one", "two/b:1 b"}},
		{"dangling backslash", "a\nb \\\n", []string{"-:2: the last line ends in a backslash, but nothing follows"}},
		{"macro loop", "$(X)", []string{"-:1: macro loop: X -> Y -> X"}},
		{"include loop", "<include ping>", []string{"pong:2: include loop: ping -> pong -> ping\n  pong line 2: <include ping>"}},
		{"undefined macro in an include", "<include $(DIR)/a>", []string{
			"-:1: cannot include: $(DIR)/a: no such file here or in one, two/ (the macro DIR is not defined)\n  - line 1: <include $(DIR)/a>",
		}},
		{"empty macro in an include", "<include $(NONE)>", []string{
			"-:1: cannot include: no file is named (the macro NONE is empty)\n  - line 1: <include >",
		}},
	}
	for _, tt := range tests {
		if diff := cmp.Diff(tt.want, read(r, tt.text)); diff != "" {
			t.Errorf("%s:\n%s", tt.name, diff)
		}
	}
}

// doubling returns the macros M0 to M64. M0 has the value m0, and each other macro uses its predecessor twice.
func doubling(m0 string) map[string]string {
	macros := map[string]string{"M0": m0}
	for i := range 64 {
		macros[fmt.Sprint("M", i+1)] = fmt.Sprintf("$(M%d)$(M%[1]d)", i)
	}
	return macros
}

func TestLimits(t *testing.T) {
	files := map[string]string{"twice40": "dir path=a", "wide": strings.Repeat("#", 8<<20)}
	for i := range 250 {
		files[fmt.Sprint("deep", i)] = fmt.Sprintf("<include deep%d>", i+1)
	}
	for i := range 40 {
		files[fmt.Sprint("twice", i)] = strings.Repeat(fmt.Sprintf("<include twice%d>\n", i+1), 2)
	}
	chdirWithFiles(t, files)
	tests := []struct{ name, m0, text, want string }{
		{"macros that double", "x", "$(M64)", "-:1: the line is longer than the limit of 16 MiB"},
		{"macros that double nothing", "", "a$(M64)", "-:1 a"},
		{"line at the limit", "x", "$(M24)", "-:1 xxx"},
		{"many long lines", "x", strings.Repeat("$(M23)\n", 1000), "limit of 256 MiB"},
		{"continuations", "", strings.Repeat(strings.Repeat("x", 1<<20)+"\\\n", 17), "-:16: the line is longer than the limit of 16 MiB"},
		{"deep includes", "", "<include deep0>", "deep199:1: includes nest deeper than the limit of 200"},
		{"includes that double", "", "<include twice0>", "limit of 2000000 lines"},
		{"long include, again and again", "", strings.Repeat("<include wide>\n", 1000), "or 256 MiB"},
	}
	for _, tt := range tests {
		if got := read(Reader{Macros: doubling(tt.m0)}, tt.text); !strings.Contains(got[0], tt.want) {
			t.Errorf("%s: got %.100q, want %q", tt.name, got[0], tt.want)
		}
	}
}

// compareWithReplacing checks the expander against the definition of expansion: replace
// macros until none is left.
func compareWithReplacing(t *testing.T, text, a, b string) {
	t.Helper()
	e := newExpander(map[string]string{"A": a, "B": b, "AB": "B"})
	var out buffer
	if e.feed(&out, text) != nil {
		return
	}
	replacer := strings.NewReplacer("$(A)", a, "$(B)", b, "$(AB)", "B")
	want := text
	for next := replacer.Replace(want); next != want; next = replacer.Replace(want) {
		want = next
	}
	if string(out.text) != want {
		t.Fatalf("%q with A=%q B=%q: got %q, want %q", text, a, b, out.text, want)
	}
}

func TestExpanderAgreesWithReplacing(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	pieces := []string{"$(A)", "$(B)", "$(", "$(", "$", "(", ")", ")", "A", "B", "x"}
	text := func(most int) string {
		var s strings.Builder
		for range r.IntN(most) {
			s.WriteString(pieces[r.IntN(len(pieces))])
		}
		return s.String()
	}
	for range 50_000 {
		compareWithReplacing(t, text(10), text(4), text(4))
	}
}

func FuzzRead(f *testing.F) {
	f.Add("$(A$(B)) \\\n$($(AB))", "$(B)$(B)", "B")
	f.Add("$($(A))", "A)$(A", "")
	f.Add("<include $(B)>\r\n", "$(A)", "")
	f.Fuzz(func(t *testing.T, text, a, b string) {
		compareWithReplacing(t, text, a, b)
		read(Reader{Macros: map[string]string{"A": a, "B": b}, NoIncludes: true}, text)
	})
}

func TestExplain(t *testing.T) {
	r := Reader{Macros: map[string]string{
		"NONE": "", "OUTER": "$(NONE)", "PART": "a$(OUTER)", "QUOTED": `"a b"`, "WORDS": "a b", "VIA": "x$(WORDS)",
		"OWN": "it's", "DIR": `c:\`, "PLAIN": "a",
	}}
	for text, want := range map[string]string{
		`v=$(PLAIN) w="$(WORDS) $(OWN) $(VIA)"`: "",
		`v=$(OUTER)`:                            "(the macro NONE is empty; the macro OUTER is empty)",
		`v=$(PART) w=$(PART)`:                   "(the macro NONE is empty; the macro OUTER is empty)",
		`v="$(QUOTED)"`:                         "(the macro QUOTED has quotes of its own, and stands between quotes)",
		`v='$(OWN)'`:                            "(the macro OWN has quotes of its own, and stands between quotes)",
		`v=$(OWN)`:                              "(the macro OWN has quotes)",
		`v="\" $(WORDS)" w=$(WORDS)`:            "(the macro WORDS has blanks, and stands outside quotes)",
		`v=$(VIA)`:                              "(the macro WORDS has blanks, and stands outside quotes; the macro VIA has blanks, and stands outside quotes)",
		`v="$(DIR)"`:                            "(the macro DIR ends in a backslash)",
		`v=$(LATER) w=$(NONE)`:                  "(the macro LATER is not defined; the macro NONE is empty)",
	} {
		r.Stdin = strings.NewReader(text + "\n" + text) // the second line meets values that are already expanded
		lines, err := r.Read("-")
		if err != nil {
			t.Fatal(err)
		}
		got, _, _ := strings.Cut(Explain(lines[1].Pos.Errorf("bad"), lines).Error(), "\n")
		if got != strings.TrimSpace("-:2: bad "+want) {
			t.Errorf("%s\n got %s\nwant %s", text, got, want)
		}
	}
}
