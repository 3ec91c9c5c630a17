package rootcache_test

import (
	"os"
	"os/exec"
	"testing"

	"mogrify/mogrify/internal/rootcache"
	"mogrify/testdata/sample"
)

func TestWhatCountsAsAChange(t *testing.T) {
	// Each script maps to the first name whose description it must change, or to "".
	for change, want := range map[string]string{
		"true":                        "",
		"echo b > dir/file":           "dir/file",
		"chmod 600 dir/file":          "dir/file",
		"touch dir/file":              "",
		"touch -d @5 dir/file":        "dir/file",
		"touch -d @5 dir":             "dir",
		"touch -d @5 .":               "",
		"ln -sfn other link":          "link",
		"rm dir/file":                 "dir/file",
		"echo b > skipped":            "",
		"ln dir/file another":         "dir/file",
		"echo b > output; touch link": "",
	} {
		dir := t.TempDir()
		shell := func(script string) {
			cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
			cmd.Dir = dir
			sample.Check(t, cmd.Run())
		}
		shell("mkdir dir; echo a | tee dir/file skipped output; ln -s dir link")
		output, err := os.Stat(dir + "/output")
		sample.Check(t, err)
		describe := func() rootcache.Files {
			files := rootcache.Files{}
			hasher := rootcache.Hasher{BuildTime: 1000, Ignored: []os.FileInfo{output}}
			hasher.AddTree(files, ".", dir, rootcache.WalkOptions{
				Skips:         func(name string) bool { return name == "skipped" },
				Follows:       func(string) bool { return false },
				CountsDirTime: func(name string) bool { return name != "." },
			})
			return files
		}
		before := describe()
		shell(change)
		if got := before.FirstChange(describe()); got != want {
			t.Errorf("%s: the first change is %q, want %q", change, got, want)
		}
	}
}
