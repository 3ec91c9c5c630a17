package transform

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/lexer"
	"mogrify/macro"
)

func compile(text string) (*Program, error) {
	r := macro.Reader{Stdin: strings.NewReader(text), NoIncludes: true}
	lines, err := r.Read("-")
	if err != nil {
		return nil, err
	}
	return Compile([]File{{Name: "-", Lines: lines}})
}

// record returns a sink that appends all that it gets to out.
func record(out *[]string) Sink {
	return Sink{
		Action: func(prefix string, a *lexer.Action) error { *out = append(*out, prefix+a.String()); return nil },
		Text:   func(text string, _ lexer.Position) error { *out = append(*out, text); return nil },
		Print:  func(text string) { *out = append(*out, "printed "+text) },
	}
}

func filter(text string) (out []string, err error) {
	p, err := compile(text)
	if err == nil {
		err = p.Run(record(&out))
	}
	return out, err
}

func TestTransforms(t *testing.T) {
	const file = "file path=usr/ls tag=a tag=b\n"
	for _, tt := range [][2]string{
		{"-> set tag c", "file NOHASH path=usr/ls tag=c"},
		{"-> set action.hash 'x/%(path)'", "file x/usr/ls path=usr/ls tag=a tag=b"},
		{"-> default tag %(absent)", "file NOHASH path=usr/ls tag=a tag=b"},
		{"-> default %(tag;sep=.) 1", "file NOHASH a.b=1 path=usr/ls tag=a tag=b"},
		{`-> add tag c\ d`, `file NOHASH path=usr/ls tag=a tag=b tag="c d"`},
		{"-> delete tag a", "file NOHASH path=usr/ls tag=b"},
		{`-> edit path (.*)/(.*) '\2/\1'`, "file NOHASH path=ls/usr tag=a tag=b"},
		{"-> edit path usr/", "file NOHASH path=ls tag=a tag=b"},
		{"path=(u) -> edit path %<1> %(action.name)", "file NOHASH path=filesr/ls tag=a tag=b"},
		{"-> drop", ""},
		{"dir link -> drop", "file NOHASH path=usr/ls tag=a tag=b"},
		{"tag=a -> drop", "file NOHASH path=usr/ls tag=a tag=b"},
		{"dir\u00a0tag=[ab]\u00a0file->drop", ""},
		{`path="a b|usr" -> drop`, ""},
		{"tag=(.) path=(.) -> set tag %<3>%<2>%<1>", "file NOHASH path=usr/ls tag=uba"},
		{"path=(.+)/ -> emit dir path=%<1>", "file NOHASH path=usr/ls tag=a tag=b|dir path=usr"},
	} {
		got, err := filter(file + "<transform " + tt[0] + ">")
		if strings.Join(got, "|") != tt[1] || err != nil {
			t.Errorf("%s\n got %q, %v\nwant %q", tt[0], got, err, tt[1])
		}
	}
}

func TestReferences(t *testing.T) {
	const input = "set name=pkg.fmri value=pkg:/a/b@1\nfile hash='' path=p tag=a tag='b c' odd=%<1>\n"
	for _, tt := range [][2]string{
		{`%(tag)`, `a "b c"`},
		{`%(tag;noquote;sep=,)`, `a,b c`},
		{`%(tag;sep=;)`, `a;"b c"`},
		{`%(tag;sep=;;noquote)`, `a;b c`},
		{`%(tag;sep=, noquote)`, `a,b c`},
		{`%(path; prefix = "(" suffix=')')`, `(p)`},
		{`%(path;prefix=--in=)`, `--in=p`},
		{`%(x;notfound='no x')`, `"no x"`},
		{`%(x;notfound=<none>)`, `<none>`},
		{`%(x;notfound=)`, `""`},
		{`%(x;notfound="%<1>")`, `p`},
		{`%(odd)`, `%<1>`},
		{`%(action.name) %(action.key) %(action.hash)`, `file p ""`},
		{`%(pkg.manifest.filename):%(pkg.manifest.lineno)`, `-:2`},
		{`%{pkg.fmri} %{pkg.fmri.name}`, `pkg:/a/b@1 a/b`},
		{`5% %() %{ %(path) %(`, `5% %() %{ p %(`},
	} {
		got, err := filter(input + "<transform file path=(.) -> print " + tt[0] + ">")
		if err != nil || got[1] != "printed "+tt[1] {
			t.Errorf("%s\n got %q, %v\nwant %s", tt[0], got, err, tt[1])
		}
	}
}

func TestPackageName(t *testing.T) {
	for fmri, want := range map[string]string{
		"a": "a", "/a/b": "a/b", "pkg://pub/a+@1.0,5.11-0.00:20240229T000000Z": "a+", "//pub/a": "a",
		"pkg:a": "", "a//b": "", "-a": "", "a@": "", "a@1.02": "", "a@1-2,3": "", "a@1:2024": "",
	} {
		if got, ok := packageName(fmri); ok != (want != "") || ok && got != want {
			t.Errorf("%s: got %q, %v; want %q", fmri, got, ok, want)
		}
	}
}

func TestManyPackageAttributes(t *testing.T) {
	var text strings.Builder
	for i := range 100_000 {
		fmt.Fprintf(&text, "set n%d=%d\n", i*7919%100_000, i)
	}
	got, err := filter(text.String() + "set pkg.fmri=a\n<transform pkg -> print %(n7919)>")
	if err != nil || got[len(got)-1] != "printed 1" {
		t.Errorf("got %d lines, %v", len(got), err)
	}
}

func TestEmittingFromAnEscapedLine(t *testing.T) {
	got, err := filter("file path=a%0Ab escape=percent\n<transform file -> emit link path=%(path).5% target=x>")
	if want := "link escape=percent path=a%0Ab.5%25 target=x"; err != nil || got[1] != want {
		t.Errorf("got %q, %v; want %s", got, err, want)
	}
}

func TestErrors(t *testing.T) {
	doubling := strings.Repeat("<transform -> set path %(path)%(path)>\n", 23)
	for _, tt := range [][2]string{
		{"<transfxrm -> drop>", `-:2: unknown directive "transfxrm" (did you mean "transform"?)`},
		{"<transform dir drop>", `-:2: a transform needs "->" before its operation`},
		{"<transform -> >", "-:2: the operation is missing"},
		{"<transform -> dorp>", `(did you mean "drop"?)`},
		{"<transform -> set a>", "-:2: set needs a name and a value"},
		{"<transform -> set a 'b>", "-:2: a quote in the arguments is never closed"},
		{"<transform a= -> drop>", "-:2: a= has no value"},
		{"<transform a=1 a=2 -> drop>", "-:2: a is matched twice"},
		{"<transform -> exit soon>", `-:2: exit needs a number, not "soon"`},
		{"<transform -> print %(x)>", "-:1: in the transform at -:2: the attribute x is not set"},
		{"<transform -> print %<1>>", "there is no group %<1>"},
		{"<transform path=(x)? -> print %<1>>", "the group %<1> took no part"},
		{"<transform -> emit pkg a=b>", `cannot emit "pkg a=b"`},
		{"$(A dir path=a", `-:2: "$(" is never closed`},
		{"<error it broke>", "an earlier command failed: it broke"},

		{"<transform -> emit dir path=a>", "deeper than the limit of 500"},
		{strings.Repeat("<transform path=.{1,30}$ -> emit dir path=%(path)x>\n", 2), "the limit of 1000000 actions"},
		{"<transform -> emit dir path=%(path)%(path)>", "the limit of 16 MiB"},
		{doubling + "<transform -> emit dir path=a>", "the limit of 256 MiB"},
	} {
		if _, err := filter("dir path=a\n" + tt[0]); err == nil || !strings.Contains(err.Error(), tt[1]) {
			t.Errorf("%.80s\n got %.200v\nwant %s", tt[0], err, tt[1])
		}
	}
}

func TestExit(t *testing.T) {
	_, err := filter("dir path=a\n<transform -> exit 7 not %(path)>")
	if exit, _ := errors.AsType[*Exit](err); !cmp.Equal(exit, &Exit{7, "not a"}) {
		t.Errorf("got %v", err)
	}
}

func FuzzWords(f *testing.F) {
	f.Add(`a\ b 'c"' "d\"\e"`, "")
	f.Add("it's", "\u00a0")
	f.Fuzz(func(t *testing.T, a, b string) {
		_, _ = Words(a)
		if got, err := Words(JoinWords(a, b)); err != nil || !slices.Equal(got, []string{a, b}) {
			t.Errorf("%q and %q come back as %q, %v", a, b, got, err)
		}
	})
}

func FuzzTransform(f *testing.F) {
	f.Add(`file path=(.*)/ -> emit dir path=%<1> a=%(tag;sep=",";notfound=x)`, `-> add tag 1`)
	f.Add(`pkg -> print %{pkg.fmri;noquote}`, `tag=a -> edit path '%(tag;sep=|)' \\g<0>`)
	f.Add(`-> delete path .`, `path=. -> exit 3 %(action.key)`)
	f.Fuzz(func(t *testing.T, first, second string) {
		const input = "set pkg.fmri=a@1\nfile x path=usr/ls tag=a tag='b c'\n"
		compareWithPlain(t, input+"<transform "+first+">\n<transform "+second+">")
	})
}

func TestWarnings(t *testing.T) {
	const slash = " can never match: a path has lost its leading slash by then, so leave that out"
	for head, want := range map[string]string{
		"file path=/usr/.*":     "path=/usr/.*" + slash,
		"path=^(/+usr|/opt)":    "path=^(/+usr|/opt)" + slash,
		"path=/?opt":            "",
		"path=/usr|opt":         "",
		"path=.*/bin":           "",
		"link target=/usr":      "",
		"dir path=/moved":       "", // An earlier transform sets this path.
		"pkg unknown":           "",
		"file dri":              `this transform names an unknown action type "dri" (did you mean "dir"?)`,
		"hash=x":                "hash=x can never match: criteria match attributes, and the payload is not an attribute",
		"action.name=file":      "action.name=file can never match: criteria see attributes, so write the type as a word before them",
		"pkg.manifest.lineno=1": "pkg.manifest.lineno=1 can never match: criteria see attributes, and this name works only in %(...)",
		"path=$(PREFIX)/bin":    "path=$(PREFIX)/bin can never match: the macro PREFIX is not defined",
		`path=\$(PREFIX)`:       "",
	} {
		const input = "file path=/usr/ls\ndir path=a\n<transform dir -> set path /moved>\n"
		p, err := compile(input + "<transform " + head + " -> drop>")
		if err != nil {
			t.Fatal(err)
		}
		if err := p.Run(record(new([]string))); err != nil {
			t.Fatal(err)
		}
		if got := strings.Join(p.Warnings(), "\n"); strings.TrimPrefix(got, "-:4: ") != want {
			t.Errorf("%s\n got %s\nwant %s", head, got, want)
		}
	}
}
