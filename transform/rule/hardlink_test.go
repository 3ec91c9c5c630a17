package rule

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/lexer"
)

func TestHardLinks(t *testing.T) {
	const entry = " mode=0640 owner=5 group=6 link-group=1 xattr.user.a=1 xattr.user.b=2 xattr.user.c=3\n"
	const show = `when=type(f) do="print %(path) %(mode) %(owner):%(group) ` +
		`%(xattr.user.a;notfound=-)%(xattr.user.b;notfound=-)%(xattr.user.c;notfound=-)"`
	for _, tt := range []struct {
		name, stage string
		rules       []string
		want        string
	}{
		{"offset after owner", "xattrs", []string{`when=true do="set owner 0"`, `when=true do="shift-ids 10"`},
			"a 0640 10:16 123|d/b 0640 10:16 123"},
		{"higher priority for the first name", "modify",
			[]string{`when=true do="set owner 0"`, `priority=1 when=name(a) do="set owner 7"`},
			"a 0640 7:6 123|d/b 0640 7:6 123"},
		{"one priority goes name by name, as in mksquashfs", "modify",
			[]string{`when=name(b) do="set owner 1"`, `when=name(a) do="set owner 2"`},
			"a 0640 1:6 123|d/b 0640 1:6 123"},
		{"chmod for each name, as in mksquashfs", "modify", []string{`when=type(f) do="chmod o=g,g=u"`},
			"a 0666 5:6 123|d/b 0666 5:6 123"},
		{"chmod once", "xattrs", []string{`when=type(f) do="chmod o=g,g=u"`},
			"a 0664 5:6 123|d/b 0664 5:6 123"},
		{"edit once", "late", []string{`when=type(f) do="edit owner $ 0"`},
			"a 0640 50:6 123|d/b 0640 50:6 123"},
		{"edit after set", "modify",
			[]string{
				`when=type(f) do="set owner 1"`,
				`when=type(f) do="edit owner $ 0"`,
				`when=type(f) do="set group %(group)1"`,
			},
			"a 0640 10:61 123|d/b 0640 10:61 123"},
		{"stage that does not divide its rules", "prune",
			[]string{`when=type(f) do="set owner 1"`, `when=type(f) do="shift-ids 10"`},
			"a 0640 11:16 123|d/b 0640 11:16 123"},
		{"each name moves", "modify", []string{`when=type(f) do="edit owner $ 0" do="set path %(path).%(owner)"`},
			"a.50 0640 50:6 123|d/b.50 0640 50:6 123"},
		{"what is added is not filtered", "xattrs",
			[]string{`when=true do="xattrs-exclude [ab]"`, `priority=1 when=name(a) do="set xattr.user.a 9"`},
			"a 0640 5:6 9-3|d/b 0640 5:6 9-3"},
		{"inclusions add up", "xattrs",
			[]string{`when=name(a) do="xattrs-include a$"`, `when=name(b) do="xattrs-include b$"`},
			"a 0640 5:6 12-|d/b 0640 5:6 12-"},
	} {
		var got []string
		runner := &Runner{
			Tree:  newTree(t, "file x path=a"+entry+"file x path=d/b"+entry),
			Print: func(text string) { got = append(got, text) },
		}
		// The first run applies the rules of the test, and the second prints the result.
		for i, texts := range [][]string{tt.rules, {show}} {
			stage := []string{tt.stage, "xattrs"}[i]
			var rules []*Rule
			for _, text := range texts {
				a, err := lexer.Parse("rule stage="+stage+" "+text, lexer.Position{})
				if err != nil {
					t.Fatal(err)
				}
				r, err := Parse(&a)
				if err != nil {
					t.Fatal(err)
				}
				rules = append(rules, r)
			}
			if err := runner.Run(t.Context(), rules); err != nil {
				t.Fatal(err)
			}
		}
		if diff := cmp.Diff(tt.want, strings.Join(got, "|")); diff != "" {
			t.Errorf("%s:\n%s", tt.name, diff)
		}
	}
}
