package rule

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/testdata/need"
)

func TestDropByGlobAgainstBashAndRm(t *testing.T) {
	need.Tools(t, "bash", "rm")
	const lines = `file x path=d/e/x
link path=d/l target=../real
file x path=real/x
file x path=real/.hidden
file x path=real/sub/x`
	const script = `mkdir -p d/e real/sub && ln -s ../real d/l && touch d/e/x real/{x,.hidden,sub/x}
		shopt -s globstar nullglob; rm -rf -- $1; find . | cut -c3- | grep . | LC_ALL=C sort`
	patterns := []string{
		"d/l", "d/l/", "d/l/*", "d/l/**", "d/l/**/", "d/**", "d/**/", "d/**/x",
		"d/*/", "d/*/**", "d/e/**", "*/l/**", "*/*/x",
	}
	for _, pattern := range patterns {
		tr := newTree(t, lines)
		dir := t.TempDir()
		cmd := exec.CommandContext(t.Context(), "bash", "-c", script, "bash", pattern)
		cmd.Dir = dir
		want, err := cmd.Output()
		if err != nil {
			t.Fatal(pattern, err)
		}
		if _, err := run(t.Context(), tr, "remove", Call("glob", "/"+pattern), "drop"); err != nil {
			t.Fatal(pattern, err)
		}
		if diff := cmp.Diff(strings.Fields(string(want)), paths(tr)[1:]); diff != "" {
			t.Errorf("%s (-rm +rule):\n%s", pattern, diff)
		}
	}
}
