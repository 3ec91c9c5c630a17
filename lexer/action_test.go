package lexer

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestEditing(t *testing.T) {
	tests := []struct {
		edit func(*Action)
		want string
	}{
		{func(a *Action) { a.Set("a", "0") }, "dir a=0 path=p tag=1 tag=2"},
		{func(a *Action) { a.Set("tag", "$(X)") }, `dir path=p tag="$(X)"`},
		{func(a *Action) { a.Add("path", "$(X)") }, "dir path=p path=$(X) tag=1 tag=2"},
		{func(a *Action) { a.Add("q", "b", "a") }, "dir path=p q=b q=a tag=1 tag=2"},
		{func(a *Action) { a.Add("q") }, "dir path=p tag=1 tag=2"},
		{func(a *Action) { a.Delete("tag"); a.Delete("absent") }, "dir path=p"},
		{func(a *Action) { b := a.Clone(); b.Set("path", "other") }, "dir path=p tag=1 tag=2"},
	}
	for _, tt := range tests {
		a := New("dir", Position{}, "tag", "1", "path", "p", "empty", "", "tag", "2")
		tt.edit(&a)
		if a.String() != tt.want {
			t.Errorf("got %s, want %s", a, tt.want)
		}
	}
}

func TestOrigin(t *testing.T) {
	for _, pos := range []Position{{"a", 1, 0}, {"a b:c", 2, 3}, {"a\n", 4, 0}} {
		a, err := Parse(New("rule", pos, "stage", "move").String(), Position{File: "-", Line: 9})
		if a.Origin() != pos || err != nil {
			t.Errorf("got %v, %v; want %v", a.Origin(), err, pos)
		}
	}
}

// randomText returns arbitrary bytes, most often those that have a meaning in a line.
func randomText(r *rand.Rand) string {
	pieces := []string{
		" ", "\t", "\n", "\r", `"`, `'`, `\`, "=", "$", "(", ")", "%", "41", "a", "é",
		"\u00a0", "\u2028", "\ufeff", "\x1c", ">", "#",
	}
	var s strings.Builder
	for range r.IntN(5) {
		if r.IntN(8) == 0 {
			s.WriteByte(byte(r.Uint32()))
		} else {
			s.WriteString(pieces[r.IntN(len(pieces))])
		}
	}
	return s.String()
}

func TestPrintThenParseIsIdentity(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 50_000 {
		want := Action{Type: "file", Payload: NoPayload}
		if r.IntN(3) == 0 {
			want.Payload = randomText(r) + "p"
		}
		want.Set("path", "p"+randomText(r))
		for range r.IntN(3) {
			want.Add([]string{"tag", "xattr." + randomText(r)}[r.IntN(2)], randomText(r))
		}
		want.Protect()
		line := want.String()
		got, err := Parse(Trim(line), Position{})
		if err != nil || got.Payload != want.Payload || !slices.Equal(got.Attrs, want.Attrs) {
			t.Fatalf("%q: %v\n%s", line, err, cmp.Diff(want, got))
		}
	}
}

func TestPrinterAgreesWithAppend(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	var p Printer
	a := Action{Type: "file"}
	for range 20_000 {
		switch name := string(rune('a' + r.IntN(1+r.IntN(8)))); r.IntN(6) {
		case 0:
			a.Delete(name)
		case 1:
			a.Add(name, "$(X)")
		case 2:
			a.Payload, a.Escaped = randomText(r), r.IntN(10) == 0
		default:
			a.Set(name, []string{"$(X)", randomText(r)}[r.IntN(2)])
		}
		if got := string(p.Append([]byte(">"), &a)); got != ">"+a.String() {
			t.Fatalf("got %q, want %q", got, a)
		}
	}
}

func TestWrite(t *testing.T) {
	a := New("dir", Position{}, "path", "a")
	var out bytes.Buffer
	n, err := Write(&out, slices.Values(slices.Repeat([]*Action{&a}, 10_000)))
	if want := strings.Repeat("dir path=a\n", 10_000); out.String() != want || n != int64(len(want)) || err != nil {
		t.Errorf("wrote %d bytes, counted %d: %v", out.Len(), n, err)
	}
}
