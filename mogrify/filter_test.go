package mogrify

import (
	"math/rand/v2"
	"strings"
	"testing"

	"mogrify/lexer"
)

// The stream is long enough to fill several blocks of a lineBuffer.
func TestFilterLosesNothing(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	pieces := []string{
		" ", "\t", "\n", "\r", `"`, `'`, `\`, "=", "$(A)", "$", "(B)", "%", "%(path)",
		"\x00", "\xff", "é", "\u0085", ">",
	}
	awkward := func() string {
		s := pieces[r.IntN(len(pieces))]
		for range r.IntN(3) {
			s += []string{pieces[r.IntN(len(pieces))], string([]byte{byte(r.Uint32())})}[r.IntN(2)]
		}
		return s
	}
	var stream strings.Builder
	for range 10_000 {
		a := lexer.New("file", lexer.Position{}, "path", "p"+awkward(), "xattr.user.a", awkward())
		a.Payload = awkward()
		a.Protect()
		stream.WriteString(a.String() + "\n")
	}

	text := stream.String()
	const thereAndBack = "<transform -> set copy %(path)>\n" +
		"<transform -> set path %(copy)>\n" +
		"<transform -> delete copy ''>\n"
	for pass, transforms := range []string{"", thereAndBack, ""} {
		in := Input{Stdin: strings.NewReader(transforms + text), Macros: map[string]string{"A": "a", "B": "b"}}
		out, err := Filter(in, FilterOptions{})
		if err != nil {
			t.Fatal(err)
		}
		var got strings.Builder
		if n, err := out.Manifest.WriteTo(&got); err != nil || n != int64(got.Len()) {
			t.Fatalf("wrote %d bytes, counted %d: %v", got.Len(), n, err)
		}
		text = got.String()
		if text != stream.String() {
			t.Fatalf("pass %d changed the stream", pass+1)
		}
	}
}

func TestFilterWarns(t *testing.T) {
	var warnings []string
	in := Input{Stdin: strings.NewReader("file path=/usr/ls\n<transform path=/usr -> drop>")}
	warn := func(message string) { warnings = append(warnings, message) }
	if _, err := Filter(in, FilterOptions{Warn: warn}); err != nil {
		t.Fatal(err)
	}
	if len(warnings) != 1 || !strings.HasPrefix(warnings[0], "<stdin>:2: path=/usr can never match") {
		t.Errorf("got %q", warnings)
	}
}
