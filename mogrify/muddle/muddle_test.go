package muddle

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"

	"mogrify/lexer"
)

const sample = `<instructions priority="3"><chmod>` +
	`<filespec><root>/café</root><spec>a</spec></filespec><mode>u+x</mode>` +
	`</chmod></instructions>`

// TestEncodingsAndSpellings checks that the encoding and the XML spelling of a file do not change its lines.
func TestEncodingsAndSpellings(t *testing.T) {
	declare := func(encoding string) string { return `<?xml version="1.0" encoding="` + encoding + `"?>` }
	latin1 := strings.ReplaceAll(sample, "é", "\xe9")
	wide, _ := binary.Append(nil, binary.BigEndian, utf16.Encode([]rune("\uFEFF"+declare("UTF-16")+sample)))
	const want = `[rule do="chmod u+x" origin=f:1 priority=3 stage=instruct when=filespec(/café,a)]`
	for name, text := range map[string]string{
		"plain":      sample,
		"BOM":        "\uFEFF" + sample + "\r\n",
		"UTF-16":     string(wide),
		"Latin-1":    declare("ISO-8859-1") + latin1,
		"undeclared": latin1,
		"unquoted":   strings.Replace(sample, `="3"`, " = 3 ", 1),
		"padded":     strings.Replace(sample, "u+x", "\r\n\t<![CDATA[u+]]>&#120; <!-- run it -->", 1),
		"doctype":    "<!DOCTYPE instructions>" + sample,
	} {
		lines, err := compileDocument("f", strings.NewReader(text))
		if diff := cmp.Diff(want, fmt.Sprint(lines)); diff != "" || err != nil {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
	_, err := compileDocument("f", strings.NewReader(declare("KOI8-R")+latin1))
	if !strings.Contains(fmt.Sprint(err), "KOI8-R") {
		t.Errorf("got %v, want an error that names the encoding", err)
	}
}

// newlines is a reader that never ends.
type newlines struct{}

func (newlines) Read(p []byte) (int, error) { return copy(p, strings.Repeat("\n", len(p))), nil }

func TestLimits(t *testing.T) {
	deep := "<instructions>" + strings.Repeat("<a>", 100_000)
	wide := "<instructions><chmod>\n" + strings.Repeat("<a/>", 100_000)
	for want, r := range map[string]io.Reader{
		"f: the file is larger than the limit of 64 MiB":              newlines{},
		"f:1: an instruction has more than the limit of 200 elements": strings.NewReader(deep),
		"f:2: an instruction has more than the limit of 200 elements": strings.NewReader(wide),
	} {
		if _, err := compileDocument("f", r); fmt.Sprint(err) != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

// FuzzRead checks that every error has a position, and that every line can be printed
// and parsed again without a change.
func FuzzRead(f *testing.F) {
	f.Add(sample)
	f.Add(`<instructions priority=1><mknod><name>a</name><uid>0</uid><gid>0</gid>` +
		`<type>char</type><major>0x1</major><minor>01</minor><mode>600</mode></mknod>` +
		`<chown><filespec><root>/</root><spec>\.(a|b)</spec><all-under/></filespec>` +
		`<user>a</user></chown></instructions>`)
	f.Fuzz(func(t *testing.T, text string) {
		lines, err := compileDocument("f", strings.NewReader(text))
		if _, hasPos := errors.AsType[*lexer.Error](err); err != nil && !hasPos {
			t.Fatalf("%q: %v has no position", text, err)
		}
		for _, line := range lines {
			again, err := lexer.Parse(line.String(), line.Pos)
			if diff := cmp.Diff(line.Attrs, again.Attrs); diff != "" || err != nil {
				t.Errorf("%s: %v\n%s", line, err, diff)
			}
		}
	})
}
