package diff_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/lexer"
	"mogrify/testdata/sample"
	"mogrify/transform/diff"
	"mogrify/transform/tree"
)

// build returns the tree of some lines. The payload of each file is also its content.
func build(t *testing.T, text string) *tree.Node {
	t.Helper()
	result := tree.New(func(in *tree.Inode) (*tree.Content, error) {
		return tree.SectionContent(strings.NewReader(in.Source), 0, int64(len(in.Source))), nil
	})
	b := tree.NewBuilder(result)
	for line := range strings.SplitSeq(text, "; ") {
		var a lexer.Action
		sample.Check(t, a.Parse(line, lexer.Position{}))
		sample.Check(t, b.Add(&a))
	}
	sample.Check(t, b.Finish())
	sample.Check(t, result.LocateAll(t.Context()))
	return result.Root
}

func TestTrees(t *testing.T) {
	for _, test := range []struct{ before, after, changes, totals string }{
		{"file x path=a", "file x path=a other=1", "[]", "[]"},
		{"file x path=a", "file y path=a mode=600", "[M a content, mode 0644 -> 0600]", "[+0 -0 .]"},
		{"file xx path=d/a", "file y path=d.txt", "[D d A d.txt D d/a]", "[+0 -2 d +1 -2 .]"},
		{"file x path=a", "file xyz path=a/b", "[M a type file -> dir A a/b]", "[+3 -0 a +3 -1 .]"},
		{"link path=l target=a", "link path=l target=b owner=5", "[M l target a -> b, owner 0 -> 5]", "[+0 -0 .]"},
		{
			"node path=n type=char major=1 minor=2",
			"node path=n type=char major=1 minor=3",
			"[M n minor 2 -> 3]",
			"[+0 -0 .]",
		},
		{
			"dir path=d xattr.user.a=1 xattr.user.b=2",
			"dir path=d xattr.user.b=0x32 xattr.user.c=0x",
			"[M d xattr.user.a 1 -> none, xattr.user.c none -> 0x]",
			"[+0 -0 .]",
		},
		{
			"file x path=a; file x path=b",
			"file x path=a; hardlink path=b target=a",
			"[M b hardlink none -> a]",
			"[+0 -0 .]",
		},
		{
			"file x path=b; hardlink path=c target=b",
			"file x path=b; hardlink path=a target=b",
			"[A a D c]",
			"[+0 -0 .]",
		},
		{"dir path=.", "file xx path=a; hardlink path=b target=a", "[A a A b]", "[+2 -0 .]"},
		{"dir path=.", "dir path=a%09b escape=percent", `[A "a\tb"]`, "[+0 -0 .]"},
	} {
		changes, err := diff.Trees(t.Context(), build(t, test.before), build(t, test.after), diff.Options{})
		sample.Check(t, err)
		var lines []string
		for i := range changes {
			lines = append(lines, changes[i].String())
		}
		got := strings.ReplaceAll(fmt.Sprint(lines, diff.Totals(changes)), "\t", " ")
		if d := cmp.Diff(test.changes+" "+test.totals, got); d != "" {
			t.Errorf("from %q to %q (-want +got):\n%s", test.before, test.after, d)
		}
	}
}
