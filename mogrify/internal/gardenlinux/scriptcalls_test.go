package gardenlinux

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/testdata/sample"
)

func TestProgramsThatAScriptCalls(t *testing.T) {
	for _, tt := range []struct {
		script string
		want   []string
	}{
		{"jq . | xz > out # xorriso", []string{"jq", "xz"}},
		{`size=$(qemu-img info "$1")`, []string{"qemu-img"}},
		{`datefudge -s "@$T" mcopy -i cpio ::`, []string{"datefudge", "mcopy"}},
		{"exec xorriso", []string{"exec", "xorriso"}},
		{`chroot "$root" ukify build`, []string{"chroot"}},
		{"mv_data() { dd; }; mv_data", []string{"dd"}},
		{"print(xz(1)", nil},
	} {
		path := filepath.Join(t.TempDir(), "script")
		sample.Check(t, os.WriteFile(path, []byte(tt.script), 0o755))
		if diff := cmp.Diff(tt.want, programsCalledBy(path)); diff != "" {
			t.Errorf("%s:\n%s", tt.script, diff)
		}
	}
}
