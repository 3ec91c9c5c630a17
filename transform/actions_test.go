package transform

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/lexer"
	"mogrify/macro"
)

// randomAction returns an action as a reader of images might make it, with
// names and values that a line cannot hold as they are.
func randomAction(r *rand.Rand) lexer.Action {
	pick := func(choices ...string) string { return choices[r.IntN(len(choices))] }
	value := func() string {
		return pick("a", "/usr/a", "a b", "a=b", `it's "so"`, "$(M)", "5%", "a\nb", "\xff", `a\`, "0o755",
			"percent", "")
	}
	a := lexer.Action{Type: pick("file", "file", "file", "dir", "link", "set")}
	if a.Type == "file" || r.IntN(30) == 0 {
		a.Payload = value()
	}
	if a.Type == "set" {
		a.Set("name", pick("v", "pkg.fmri"))
		a.Set("value", value())
	} else {
		a.Set("path", value()+"x")
	}
	for range r.IntN(4) {
		name := pick("mode", "tag", "tag", "xattr.user.a b")
		if r.IntN(20) == 0 {
			name = pick("hash", "escape", "data", "")
		}
		addToList(&a, name, value())
	}
	a.Protect()
	return a
}

func TestFileActionsAgreeWithTheirLines(t *testing.T) {
	reader := macro.Reader{Macros: map[string]string{"M": "macro"}}
	read := func(name, text string) File {
		reader.Stdin = strings.NewReader(text)
		lines, err := reader.Read("-")
		if err != nil {
			t.Fatal(err)
		}
		return File{Name: name, Lines: lines}
	}
	transforms := read("site", `<transform file -> emit link path=%(path).l target=%(action.hash)>
		<transform -> print %(pkg.manifest.filename):%(pkg.manifest.lineno) %{v;notfound=none}>
		<transform path=usr/ -> edit path usr opt>
		<transform tag=. -> set mode 0o644>`)
	outcome := func(file File) (out []string) {
		p, err := Compile([]File{file, transforms})
		if err != nil {
			t.Fatal(err)
		}
		err = p.Run(record(&out))
		return append(out, fmt.Sprint(err))
	}

	r := rand.New(rand.NewPCG(5, 6))
	const inputs = 3000
	passed := 0
	for range inputs {
		actions := []lexer.Action{randomAction(r), randomAction(r), randomAction(r)}
		asActions := File{Name: "-", Actions: func(yield func(*lexer.Action) bool) {
			for i := range actions {
				if !yield(&actions[i]) {
					return
				}
			}
		}}
		var text strings.Builder
		if _, err := lexer.Write(&text, asActions.Actions); err != nil {
			t.Fatal(err)
		}
		want := outcome(read("-", text.String()))
		for range 2 { // The second run shows that the first left the actions unchanged.
			if diff := cmp.Diff(want, outcome(asActions)); diff != "" {
				t.Fatalf("%s\n%s", &text, diff)
			}
		}
		if slices.Contains(want, "<nil>") && len(want) > len(actions) {
			passed++
		}
	}
	if passed < inputs/2 {
		t.Errorf("only %d of %d inputs came through", passed, inputs)
	}
}

func TestEmpty(t *testing.T) {
	for text, want := range map[string]bool{"dir path=a\n<include b>": true, "<transform link -> drop>": false} {
		if p, err := compile(text); err != nil || p.Empty() != want {
			t.Errorf("%q: want %v, and got the opposite or %v", text, want, err)
		}
	}
}
