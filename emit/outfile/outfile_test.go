package outfile_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit/outfile"
	"mogrify/testdata/sample"
)

// failing is an output that cannot be placed.
type failing struct{}

func (failing) Final() bool  { return false }
func (failing) Place() error { return io.ErrClosedPipe }
func (failing) Keep() error  { return nil }
func (failing) Discard()     {}

func TestCommitIsAllOrNothing(t *testing.T) {
	old := map[string]string{"renamed-over": "old", "copied-into": ""}
	for _, test := range []struct {
		extra   []outfile.Pending
		wantErr error
		want    map[string]string
	}{
		{nil, nil, map[string]string{"created": "new", "renamed-over": "new", "copied-into": "new"}},
		{[]outfile.Pending{failing{}}, io.ErrClosedPipe, old},
	} {
		t.Chdir(t.TempDir())
		for name, text := range old {
			sample.Check(t, os.WriteFile(name, []byte(text), 0o644))
		}
		var outputs []outfile.Pending
		for _, name := range []string{"created", "renamed-over", "copied-into"} {
			f, err := outfile.Create(t.Context(), name, nil)
			sample.Check(t, err)
			_, err = io.WriteString(f, "new")
			sample.Check(t, err)
			outputs = append(outputs, f)
		}
		if err := outfile.Commit(append(outputs, test.extra...)...); !errors.Is(err, test.wantErr) {
			t.Errorf("got %v, want %v", err, test.wantErr)
		}

		entries, err := os.ReadDir(".")
		sample.Check(t, err)
		got := map[string]string{}
		for _, e := range entries {
			text, err := os.ReadFile(e.Name())
			sample.Check(t, err)
			got[e.Name()] = string(text)
		}
		if diff := cmp.Diff(test.want, got); diff != "" {
			t.Error(diff)
		}
	}
}

// obstructing is an output that replaces the file at path with a directory, and then fails.
type obstructing struct {
	failing
	path string
}

func (o obstructing) Place() error {
	return errors.Join(os.Remove(o.path), os.Mkdir(o.path, 0o755), io.ErrClosedPipe)
}

func TestBackupStaysIfItCannotBeRestored(t *testing.T) {
	t.Chdir(t.TempDir())
	sample.Check(t, os.WriteFile("out", []byte("old"), 0o644))
	f, err := outfile.Create(t.Context(), "out", nil)
	sample.Check(t, err)
	commitErr := outfile.Commit(f, obstructing{path: "out"})
	f.Discard()

	entries, err := os.ReadDir(".")
	sample.Check(t, err)
	if len(entries) != 2 {
		t.Fatalf("the directory holds %v, want a backup and out", entries)
	}
	backup := entries[0].Name() // A temporary name starts with a dot, so it sorts first.
	if got, _ := os.ReadFile(backup); string(got) != "old" {
		t.Errorf("%s holds %q, want the old content", backup, got)
	}
	if commitErr == nil || !strings.Contains(commitErr.Error(), backup) {
		t.Errorf("got %v, want an error that names %s", commitErr, backup)
	}
}

// Root can read the old file and restores it. Another user cannot, and keeps the new content.
func TestUndoNeverEmptiesAnUnreadableFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "out")
	sample.Check(t, os.WriteFile(path, []byte("old"), 0o200))
	sample.Check(t, os.Chmod(dir, 0o500)) // The output cannot be renamed into place.
	t.Cleanup(func() { _ = os.Chmod(dir, 0o700) })

	f, err := outfile.Create(t.Context(), path, nil)
	sample.Check(t, err)
	_, err = io.WriteString(f, "newer")
	sample.Check(t, err)
	if err := outfile.Commit(f, failing{}); !errors.Is(err, io.ErrClosedPipe) {
		t.Fatalf("got %v, want %v", err, io.ErrClosedPipe)
	}

	want := "newer"
	if os.Geteuid() == 0 {
		want = "old"
	}
	sample.Check(t, os.Chmod(path, 0o600))
	if got, _ := os.ReadFile(path); string(got) != want {
		t.Errorf("the file holds %q, want %q", got, want)
	}
}
