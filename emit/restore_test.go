package emit_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mogrify/emit"
	"mogrify/emit/outfile"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// An obstruction is an output that fails. Before it fails, it puts a directory with a child at each of its paths.
type obstruction struct {
	outfile.Pending
	paths []string
}

func (obstruction) Final() bool { return false }
func (obstruction) Discard()    {}

func (o obstruction) Place() error {
	err := io.ErrClosedPipe
	for _, path := range o.paths {
		err = errors.Join(err, os.RemoveAll(path), os.MkdirAll(path+"/child", 0o755))
	}
	return err
}

func TestCommitNamesTheBackupOfAStagedOutput(t *testing.T) {
	for _, test := range []struct{ output, fileInside string }{
		{output: "out.tar"},
		{output: "out/", fileInside: "old"},
	} {
		t.Chdir(t.TempDir())
		oldFile := filepath.Join(test.output, test.fileInside)
		sample.Check(t, os.MkdirAll(filepath.Dir(oldFile), 0o755))
		sample.Check(t, os.WriteFile(oldFile, []byte("old"), 0o644))
		root := tree.NewRoot()
		root.Time = 0
		staged, err := emit.Stage(t.Context(), root, emit.Output{Path: test.output}, emit.Options{Replace: true})
		sample.Check(t, err)
		blocked := []string{filepath.Clean(test.output)}
		if test.fileInside != "" { // A directory is undone by way of its temporary name, so that is blocked too.
			temps, _ := filepath.Glob(".*")
			blocked = append(blocked, temps...)
		}
		commitErr := outfile.Commit(staged, obstruction{paths: blocked})

		backups, _ := filepath.Glob(filepath.Join(".*", test.fileInside))
		if len(backups) != 1 {
			t.Fatalf("%s: got the backups %q, want one", test.output, backups)
		}
		if got, _ := os.ReadFile(backups[0]); string(got) != "old" {
			t.Errorf("%s holds %q, want the old content", backups[0], got)
		}
		backup, _, _ := strings.Cut(backups[0], "/")
		if commitErr == nil || !strings.Contains(commitErr.Error(), backup) {
			t.Errorf("%s: got %v, want an error that names %s", test.output, commitErr, backup)
		}
	}
}
