package lexer

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestParse(t *testing.T) {
	pos := Position{File: "m", Line: 3}
	got, err := Parse(`file a%20b path=/x%0Ay tag=2 escape=percent mode=1 tag="1 1"`, pos)
	want := Action{Type: "file", Payload: "a b", Pos: pos, Escaped: true, Attrs: []Attr{
		{"mode", "1", false}, {"path", "x\ny", false}, {"tag", "2", true}, {"tag", "1 1", true},
	}}
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Error(err, diff)
	}
}

func TestParseThenPrint(t *testing.T) {
	for _, tt := range [][2]string{
		{"file\tpath=//a  b=1 B=2", `file NOHASH B=2 b=1 path=a`},
		{`file hash=x path=a`, `file x path=a`},
		{`file hash="x y" path=a`, `file hash="x y" path=a`},
		{`license license=MIT`, `license NOHASH license=MIT`},
		{`dir path=a mode=0o755`, `dir mode=0755 path=a`},
		{`dir path='a b' x="" y=a"b z=it's`, `dir path="a b" x="" y='a"b' z="it's"`},
		{`dir path="a\"'\\\n"`, `dir path="a\"'\\n"`},
		{`dir path="a" 'b'"c"x=1`, `dir path=abc x=1`},
		{`dir path=$(A) x=$(A) x=b`, `dir path="$(A)" x=$(A) x=b`},
		{`set a=1 a=2`, `set name=a value=1 value=2`},
		{`depend fmri=b fmri=a type=require-any`, `depend fmri=b fmri=a type=require-any`},
		{`driver name=d clone_perms="1 u g"`, `driver clone_perms="d 1 u g" name=d`},
		{`signature algorithm=a`, `signature algorithm=a value="" version=0`},
		{`unknown path=/a`, `unknown path=/a`},
		{`node path=a type=fifo`, `node path=a type=fifo`},
		{`dir path=%61%09 escape=percent`, `dir escape=percent path=a%09`},
	} {
		if a, err := Parse(tt[0], Position{}); a.String() != tt[1] || err != nil {
			t.Errorf("%s\n got %s, %v\nwant %s", tt[0], a, err, tt[1])
		}
	}
}

func TestParseErrors(t *testing.T) {
	for _, tt := range [][2]string{
		{`fiel path=a`, `unknown action type "fiel" (did you mean "file"?)`},
		{`file`, `file has no attributes`},
		{`file mode=1`, `file needs the attribute path`},
		{`file path=a path=b`, `file takes one path, not 2`},
		{`file path=/`, `the path is empty (the root is path=.)`},
		{`file path=a b`, `"b" is not NAME=VALUE; a value with blanks needs quotes`},
		{`file path= b=1`, `path= has no value`},
		{`file path="a`, `path= has a quote that is never closed`},
		{`file path=a =b`, `an attribute has no name`},
		{`file path=a "b"=c`, `a quote in the attribute name "b"=c`},
		{`file path=a data=b`, `"data" cannot be the name of an attribute`},
		{`file a hash=b path=c`, `the payload "a" and hash=b differ`},
		{`dir a path=b`, `dir takes no payload, but has "a"`},
		{`set a=1 b=2`, `set needs a name and a value`},
		{`depend fmri=a fmri=b`, `depend with more than one fmri needs exactly one type`},
		{`user username=u path=a path=b`, `an action takes one path`},
		{`signature value=1`, `signature needs the attribute algorithm`},
		{`dir path=5% escape=percent`, `bad percent-encoding in "5%" (write %25 for a percent sign)`},
		{`dir path=$(A) escape=percent`, `a line with escape=percent cannot hold a macro that is left for later`},
	} {
		if _, err := Parse(tt[0], Position{File: "m", Line: 7}); err == nil || err.Error() != "m:7: "+tt[1] {
			t.Errorf("%s\n got %v\nwant m:7: %s", tt[0], err, tt[1])
		}
	}
}

// FuzzParse checks that whatever parses can be protected, printed and read back.
func FuzzParse(f *testing.F) {
	f.Add(`file abc path=/a b="c d" 'e' b=\"`)
	f.Add(`file hash="a=b" path=%00 escape=percent`)
	f.Add(`set a=$(B) a=""`)
	f.Add(`driver name=d clone_perms="1 2 3"`)
	f.Fuzz(func(t *testing.T, line string) {
		a, err := Parse(line, Position{})
		if err != nil {
			return
		}
		a.Protect()
		first := a.String()
		b, err := Parse(first, Position{})
		if err != nil || strings.ContainsAny(first, "\n\r\x00") {
			t.Fatalf("%q is printed as %q: %v", line, first, err)
		}
		// In these cases, parsing applies a shorthand or a default a second time.
		if a.Type == "driver" || a.Get("path") != b.Get("path") && a.Key() != "path" ||
			a.Payload == "" && b.Payload == NoPayload {
			return
		}
		b.Protect()
		if b.String() != first {
			t.Fatalf("%q is printed as %q, and then as %q", line, first, b)
		}
	})
}
