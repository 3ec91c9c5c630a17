package rule

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/lexer"
	"mogrify/testdata/need"
	"mogrify/transform/tree"
)

const sample = `dir path=bin
file 12345 path=bin/tool mode=4755 link-group=1 xattr.user.a=1 xattr.user.b=2
file 12345 path=bin/tool2 mode=4755 link-group=1 xattr.user.a=1 xattr.user.b=2
link path=bin/again target=t
link path=bin/t target=tool
file 1 path=etc/.key mode=0600 owner=7 group=8
link path=etc/abs target=/bin/tool
link path=etc/loop target=loop
link path=sbin target=bin
dir path=var/empty`

// newTree builds a tree from lines. The payload of each file is also its content.
func newTree(t testing.TB, text string) *tree.Tree {
	t.Helper()
	tr := tree.New(func(in *tree.Inode) (*tree.Content, error) {
		return tree.SectionContent(strings.NewReader(in.Source), 0, int64(len(in.Source))), nil
	})
	b := tree.NewBuilder(tr)
	for _, line := range lexer.Lines(text) {
		a, err := lexer.Parse(line, lexer.Position{})
		if err := errors.Join(err, b.Add(&a)); err != nil {
			t.Fatal(err)
		}
	}
	if err := b.Finish(); err != nil {
		t.Fatal(err)
	}
	return tr
}

func newRule(stage, when string, do ...string) (*Rule, error) {
	a := lexer.New("rule", lexer.Position{File: "f", Line: 1, Column: 1}, "stage", stage, "when", when)
	for _, op := range do {
		a.Add("do", op)
	}
	return Parse(&a)
}

// run applies one rule, and returns its output and its warnings.
func run(ctx context.Context, tr *tree.Tree, stage, when string, do ...string) (output []string, err error) {
	r, err := newRule(stage, when, do...)
	if err != nil {
		return nil, err
	}
	say := func(text string) { output = append(output, text) }
	err = (&Runner{Tree: tr, BlockSize: 4, Print: say, Warn: say}).Run(ctx, []*Rule{r})
	return output, err
}

func TestTests(t *testing.T) {
	for when, want := range map[string]string{
		"name(*key)":                           "etc/.key",
		"pathname(*)":                          ". bin etc sbin var",
		`pathname("@(var/empty|sbin)")`:        "sbin var/empty",
		"subpathname(v*)":                      "var var/empty",
		"subpathname(/) && name(t)":            "bin/t",
		"filesize(5) && tailsize(1)":           "bin/tool bin/tool2",
		"size(<=1)":                            "bin/again etc/.key",
		"nlink(2)":                             "bin bin/tool bin/tool2 etc var/empty",
		"inode(5)":                             "bin/tool bin/tool2",
		"dirsize(4K) && blocks(8) && depth(2)": "var/empty",
		"perm(-4000)":                          "bin/tool bin/tool2",
		"!perm(/044)":                          "etc/.key",
		"uid(7) || name(var) && type(d)":       "var",
		"uid(7) || (name(var) && type(d))":     "etc/.key var",
		"!!!exists":                            "etc/abs etc/loop",
		"readlink(\"depth(2) && uid(7)\")":     "etc/.key",
		"type(l) && readlink(\"type(f)\")":     "bin/again bin/t",
		"type(l) && stat(\"filesize(5)\")":     "bin/again bin/t etc/abs",
		"eval(empty, true)":                    "var",
		"eval(.., \"depth(0)\") && type(l)":    "sbin",
		"eval(../../.., true)":                 "",
		"empty":                                "var/empty",
		`attr(path, "etc/\.")`:                 "etc/.key",
		"glob(/sbin/tool*)":                    "bin/tool bin/tool2",
		`glob("/etc/{,.}[ak]*")`:               "etc/.key etc/abs",
		"glob(/**/t)":                          "bin/t",
		"glob(/var/**)":                        "var var/empty",
		"filespec(/sbin, tool)":                "bin/tool",
		"filespec(/, s|v.r)":                   "sbin var",
		"filespec(/, var, all-under)":          "var var/empty",
		"filespec(/, .*/t, all-regex)":         "bin/t",
		"filespec(/nowhere, .*, all-under)":    "",
		"filespec(/nowhere, .*)":               "",
		`wildcard("... *y")`:                   "var/empty",
		"regex(^e/y$)":                         "etc/.key",
		"type(l) && file(broken symbolic)":     "etc/loop",
	} {
		got, err := run(t.Context(), newTree(t, sample), "modify", when, "print %(path)")
		if diff := cmp.Diff(want, strings.Join(got, " ")); diff != "" || err != nil {
			t.Errorf("%s: %v\n%s", when, err, diff)
		}
	}
}

func TestFileDescribesTheCurrentContent(t *testing.T) {
	need.Tools(t, "file")
	tr := newTree(t, "file text path=a")
	replace, errReplace := newRule("modify", "file(ASCII)", "set action.hash é")
	check, errCheck := newRule("modify", "file(UTF-8)", "noop")
	if err := errors.Join(errReplace, errCheck); err != nil {
		t.Fatal(err)
	}
	if err := (&Runner{Tree: tr}).Run(t.Context(), []*Rule{replace, check}); err != nil || !check.Used {
		t.Errorf("the new content was described = %v, with the error %v", check.Used, err)
	}
}

// TestMovesCombine runs several operations that each plan a move of bin/t.
func TestMovesCombine(t *testing.T) {
	const conflict = `f:1: "bin/t" is not moved: the rule at f:1 moves it elsewhere`
	for _, c := range []struct{ operations, path, warning string }{
		{"move /etc; move u", "etc/u", ""},
		{"move /etc; move /etc/u", "etc/u", ""},
		{"move /etc; move /var", "etc/t", conflict},
		{"move u; move v", "bin/u", conflict},
		{"move /etc; set path new/u", "new/u", ""},
		{"set path new/u; move u", "new/u", ""},
		{"set path etc/u; move /etc", "etc/u", ""},
		{"set path new/u; move /etc", "new/u", conflict},
		{"set path bin/t/new/u", "bin/t", `f:1: "bin/t" is not moved: the destination is inside it`},
	} {
		tr := newTree(t, sample)
		moved := tr.Root.Descend("bin/t")
		output, err := run(t.Context(), tr, "move", "name(t)", strings.Split(c.operations, "; ")...)
		if warning := strings.Join(output, "\n"); moved.Path() != c.path || warning != c.warning || err != nil {
			t.Errorf("%s: got %s, %q and %v; want %s and %q",
				c.operations, moved.Path(), warning, err, c.path, c.warning)
		}
	}
}

func paths(tr *tree.Tree) (all []string) {
	for path := range tr.Root.Paths() {
		all = append(all, path)
	}
	return all
}

func TestPruneIgnoresTheOrderOfNames(t *testing.T) {
	for _, c := range []struct{ lines, when, want string }{
		{"file path=A\nfile path=B", "eval(/A, true)", "."},
		{"file path=f\nlink path=A target=f\nlink path=B target=A", "name(A) || !exists", ". f"},
		{"file path=d/f\nlink path=A target=d\nlink path=B target=A/f", "name(A) || !exists", ". d d/f"},
		{"file path=A\nlink path=B target=A", "readlink(\"type(f)\")", "."},
		{"file path=A/B/f", "type(f) || dircount(0)", "."},
	} {
		orders := []*strings.Replacer{
			strings.NewReplacer("A", "x", "B", "y"),
			strings.NewReplacer("A", "y", "B", "x"),
		}
		for _, names := range orders {
			tr := newTree(t, names.Replace(c.lines))
			_, err := run(t.Context(), tr, "prune", names.Replace(c.when), "drop")
			if got := strings.Join(paths(tr), " "); got != c.want || err != nil {
				t.Errorf("%s: %v: left %q, want %q", names.Replace(c.when), err, got, c.want)
			}
		}
	}
}

func lines(tr *tree.Tree) (all []string) {
	for a := range tr.Root.Lines() {
		all = append(all, a.String())
	}
	return all
}

// TestDirectAgreesWithLines runs each operation on both paths. Adding an empty
// substitution takes an operation off the fast path.
func TestDirectAgreesWithLines(t *testing.T) {
	operations := []string{
		"set mode 0640", "set owner 3", "set timestamp @5", "set xattr.user.a 0x00",
		"set squashfs.align 4K", "default squashfs.fragment a", "set note x",
	}
	// These attributes only say how an entry is added, so an inode does not keep them.
	withoutEffect := []string{"set merge keep", "set if-missing warn", "set origin a:1"}
	for _, op := range slices.Concat(operations, withoutEffect) {
		direct, plain := newTree(t, sample), newTree(t, sample)
		_, errDirect := run(t.Context(), direct, "modify", "!dircount(>0)", op)
		_, errPlain := run(t.Context(), plain, "modify", "!dircount(>0)", op+"%(none;notfound=)")
		if diff := cmp.Diff(lines(plain), lines(direct)); diff != "" || errDirect != nil || errPlain != nil {
			t.Errorf("%s: %v, %v\n%s", op, errDirect, errPlain, diff)
		}
		if changed := !slices.Equal(lines(direct), lines(newTree(t, sample))); changed != slices.Contains(operations, op) {
			t.Errorf("%s: changed the tree = %v", op, changed)
		}
	}
}

// TestIndexAgreesWithAllRules runs the same rules with and without the index. Putting
// "true && " before a test keeps its rule out of the index.
func TestIndexAgreesWithAllRules(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	tests := []string{
		"name(t)", "!name(t)", "name(t*)", "pathname(bin/tool)", "pathname(*/t)", "pathname(bin/*)",
		`wildcard("... tool")`, "wildcard(bin/*)", `stat("name(t)")`, `eval(.., "name(bin)")`, "type(l)",
	}
	for range 100 {
		var output [2][]string
		var rules [2][]*Rule
		for i := range 8 {
			when := tests[r.IntN(len(tests))]
			for j, prefix := range []string{"", "true && "} {
				rule, err := newRule("modify", prefix+when, fmt.Sprint("print %(path) ", i, when))
				rules[j] = append(rules[j], rule)
				if err != nil {
					t.Fatal(err)
				}
			}
		}
		for j := range rules {
			record := func(text string) { output[j] = append(output[j], text) }
			runner := &Runner{Tree: newTree(t, sample), Print: record}
			if err := runner.Run(t.Context(), rules[j]); err != nil {
				t.Fatal(err)
			}
		}
		if diff := cmp.Diff(output[1], output[0]); diff != "" || output[0] == nil {
			t.Fatal(diff)
		}
	}
}

func TestErrors(t *testing.T) {
	for _, c := range []struct{ stage, when, do, want string }{
		{"modfy", "true", "drop", `f:1: unknown stage "modfy" (did you mean "modify"?)`},
		{"prune", "true &&  nam(a)", "drop", `f:1:10: unknown test "nam" (did you mean "name"?)`},
		{"prune", "(true", "drop", `f:1:6: expected "&&", "||" or ")", but the text ends`},
		{"prune", `name("a)`, "drop", "f:1:6: a quote is never closed"},
		{"prune", "true(1)", "drop", "f:1:1: true takes no arguments, but has 1"},
		{
			"exclude",
			`stat("exists")`,
			"drop",
			"f:1:1: stat: exists needs the whole tree, which exclude does not have yet; use prune instead",
		},
		{"prune", strings.Repeat("(", 100_000), "drop", "f:1:202: the expression nests deeper than the limit of 200"},
		{"prune", "true", "chmd 1", `f:1: unknown operation "chmd" (did you mean "chmod"?)`},
		{"prune", "false", "set mode 9", "f:1: mode=9: a mode is an octal number up to 7777"},
		{
			"prune",
			"true",
			"shift-ids 4294967290",
			`f:1: at "etc/.key": adding 4294967290 would overflow the owner 7 or the group 8`,
		},
	} {
		if _, err := run(t.Context(), newTree(t, sample), c.stage, c.when, c.do); fmt.Sprint(err) != c.want {
			t.Errorf("%.40s -> %s:\n got %v\nwant %s", c.when, c.do, err, c.want)
		}
	}
}

func TestExcludes(t *testing.T) {
	excluded := map[string]bool{
		"name(b) && type(d)": true, "depth(>1)": true, "name(a)": false, "type(f)": false, "uid(0)": false,
	}
	for when, want := range excluded {
		r, err := newRule("exclude", when, "drop")
		if err != nil {
			t.Fatal(err)
		}
		if got := Excludes([]*Rule{r}, "a/b", tree.Dir); got != want {
			t.Errorf("%s: got %v", when, got)
		}
	}
}

func FuzzCall(f *testing.F) {
	f.Add(`a "b" \`, `\.\\(,)`)
	f.Add("", "&&")
	f.Fuzz(func(t *testing.T, first, second string) {
		for _, name := range []string{"name", "file", "filespec"} {
			text := Call(name, first, second)
			if _, args, _, err := CutCall(text + "@"); err != nil || !slices.Equal(args, []string{first, second}) {
				t.Errorf("%s is read back as %q: %v", text, args, err)
			}
		}
	})
}

func FuzzTests(f *testing.F) {
	for _, seed := range []string{
		`name(*.[ch]) && !(depth(>=2) || perm(/u=w,g=w))`,
		`readlink("eval(.., \"dircount_range(1,2K)\")")`,
		`stat("size(-1)")`,
		`glob("/**/{a,b}") || filespec(/, .*, all-under)`,
		`attr(mode, 0[67]) || wildcard("... t*") || regex(^e)`,
		`empty(source) || inode(+1)`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, when string) {
		if err := CheckTests("prune", when); err != nil {
			if syntax, ok := errors.AsType[*SyntaxError](err); !ok || syntax.Offset > len(when) {
				t.Fatalf("%q: %v has no place in it", when, err)
			}
			return
		}
		quiet, _ := newRule("prune", when, "drop")
		if quiet.RunsPrograms() || strings.Contains(when, "file(") {
			return
		}
		logged, _ := newRule("prune", when, "drop")
		logged.log = "all"
		var left [2][]string
		for i, r := range []*Rule{quiet, logged} {
			tr := newTree(t, sample)
			runner := &Runner{Tree: tr, BlockSize: 4096, Print: func(string) {}}
			_ = runner.Run(t.Context(), []*Rule{r}) // A valid test can still fail, as for an unknown user.
			left[i] = paths(tr)
		}
		if diff := cmp.Diff(left[0], left[1]); diff != "" {
			t.Errorf("logging changes %q:\n%s", when, diff)
		}
	})
}

func TestWarnsOfALeadingSlash(t *testing.T) {
	for when, want := range map[string]string{
		"attr(path, /bin)":   "[f:1: attr(path, /bin) can never pass: a path has no leading slash]",
		"attr(target, /bin)": "[]",
	} {
		r, err := newRule("modify", when, "noop")
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(r.Warnings); got != want {
			t.Errorf("%s: got %s", when, got)
		}
	}
}
