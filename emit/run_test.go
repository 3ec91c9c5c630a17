package emit_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit"
	"mogrify/transform/tree"
)

func TestStageAloneHasNothingToDescribe(t *testing.T) {
	for _, name := range []string{"a.verity", "a.roothash", "a.bmap"} {
		_, err := emit.Stage(t.Context(), tree.NewRoot(),
			emit.Output{Path: filepath.Join(t.TempDir(), name)}, emit.Options{})
		if _, ok := errors.AsType[*emit.UsageError](err); !ok {
			t.Errorf("%s gives %v", name, err)
		}
	}
}

func TestRunRefusesToDescribeAnImageThatItDoesNotKeep(t *testing.T) {
	dir := t.TempDir()
	run := emit.NewRun([]emit.Output{{Path: filepath.Join(dir, "a.erofs")}}, emit.Options{})
	defer run.Close()
	_, err := run.Stage(t.Context(), tree.NewRoot(), emit.Output{Path: filepath.Join(dir, "a.verity")})
	if _, ok := errors.AsType[*emit.UsageError](err); !ok {
		t.Errorf("got %v, want a usage error", err)
	}
}

func TestRunDiscardsWhatWasNotAskedFor(t *testing.T) {
	dir := t.TempDir()
	outputs := []emit.Output{{Path: filepath.Join(dir, "a.roothash")}, {Path: filepath.Join(dir, "a.erofs")}}
	root := tree.NewRoot()
	root.Time = 0
	run := emit.NewRun(outputs, emit.Options{})
	staged, err := run.Stage(t.Context(), root, outputs[0])
	if err != nil {
		t.Fatal(err)
	}
	if err := staged.Commit(); err != nil {
		t.Fatal(err)
	}
	run.Close()
	entries, _ := os.ReadDir(dir)
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	if diff := cmp.Diff([]string{"a.roothash"}, names); diff != "" {
		t.Error(diff)
	}
}
