package hostpath_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/testdata/sample"
	"mogrify/transform/hostpath"
)

func TestAbs(t *testing.T) {
	top, err := filepath.EvalSymlinks(t.TempDir())
	sample.Check(t, err)
	sample.Check(t, os.MkdirAll(top+"/real/work", 0o755))
	sample.Check(t, os.Symlink("real/work", top+"/link"))
	t.Chdir(top + "/link") // This sets $PWD too.
	for path, want := range map[string]string{
		"":                   "/link",
		"./a//b/":            "/link/a/b",
		"../out":             "/real/out",
		"../../out":          "/out",
		"missing/../out":     "/link/out",
		top + "/link/../out": "/real/out",
	} {
		got, err := hostpath.Abs(path)
		sample.Check(t, err)
		if diff := cmp.Diff(top+want, got); diff != "" {
			t.Errorf("%q (-want +got):\n%s", path, diff)
		}
	}
}

func TestJoin(t *testing.T) {
	for _, test := range []struct{ dir, name, want string }{
		{".", "a//b/", "a/b"},
		{"", "a", "a"},
		{"/", ".", "/"},
		{".", ".", "."},
		{"link/", "../a", "link/../a"},
		{"/link/..", "a", "/link/../a"},
	} {
		if diff := cmp.Diff(test.want, hostpath.Join(test.dir, test.name)); diff != "" {
			t.Errorf("%q and %q (-want +got):\n%s", test.dir, test.name, diff)
		}
	}
}
