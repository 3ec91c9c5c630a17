package actions

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/lexer"
	"mogrify/transform/rule"
)

func TestFile(t *testing.T) {
	for _, tt := range []struct{ text, want string }{
		{"\n # a comment \\\nthat goes on\n", ""},
		{"  prune() @ true \t", "rule do=drop origin=f:1:13 stage=prune when=true"},
		{"exclude@\\  \n\tname(a) || \\\nfalse", `rule do=drop origin=f:2:2 stage=exclude when="name(a) || false"`},
		{"exclude@true\\", "rule do=drop origin=f:1:9 stage=exclude when=true"},
		{"chmod(=r,g+s)@true", `rule do="chmod a-rwx+r,g+s" origin=f:1:15 stage=modify when=true`},
		{
			`fragment("%(path)")@true`,
			`rule do="default squashfs.fragment %25(path)" origin=f:1:21 stage=modify when=true`,
		},
		{`move("it's here")@true`, `rule do="move 'it'%5C''s here'" escape=percent origin=f:1:19 stage=move when=true`},
		{
			`noop@exec("test $(id -u)")`,
			`rule do=noop escape=percent origin=f:1:6 stage=modify when='exec("test %24(id -u)")'`,
		},
		{
			`xattrs-add("user.a=%(path)")@true`,
			`rule do="set xattr.user.a 0sJShwYXRoKQ==" origin=f:1:30 priority=1 stage=xattrs when=true`,
		},
	} {
		lines, err := Compiler{}.File("f", tt.text)
		got := strings.Trim(fmt.Sprint(lines), "[]")
		if diff := cmp.Diff(tt.want, got); diff != "" || err != nil {
			t.Errorf("%q: %v\n%s", tt.text, err, diff)
		}
	}
}

// FuzzFile checks that every error has a position, and that every line can be printed
// and parsed again without a change.
func FuzzFile(f *testing.F) {
	f.Add("# slim\nexclude@name(*.o) || \\\n  name(\"a b\")\nguid(0, root)@!type(l)\n")
	f.Add("xattrs-add(\"user.a=0t\\\\000\")@true\nempty(source)@true\nchmod(u=rw,go=)@perm(/2)\nmove('\xe9)@true")
	f.Fuzz(func(t *testing.T, text string) {
		lines, err := Compiler{Log: LogAll, Warn: func(string) {}}.File("f", text)
		if withPos, ok := errors.AsType[*lexer.Error](err); err != nil && (!ok || withPos.Pos.Line == 0) {
			t.Fatalf("%q: %v has no line", text, err)
		}
		for _, line := range lines {
			again, err := lexer.Parse(line.String(), line.Pos)
			if err == nil {
				_, err = rule.Parse(&again)
			}
			if diff := cmp.Diff(line.Attrs, again.Attrs); diff != "" || err != nil {
				t.Errorf("%s: %v\n%s", line, err, diff)
			}
		}
	})
}
