package mogrify_test

import (
	"bytes"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit"
	"mogrify/lexer"
	"mogrify/mogrify"
	"mogrify/mogrify/scan"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
)

// repack does what "mogrify scan source | mogrify | mogrify emit -o output" does.
func repack(t *testing.T, source, output string) {
	t.Helper()
	root, err := scan.Read(t.Context(), source, scan.Options{})
	sample.Check(t, err)
	var stream bytes.Buffer
	_, err = lexer.Write(&stream, root.Lines())
	sample.Check(t, err)
	in := mogrify.Input{Stdin: &stream, Macros: map[string]string{"X": "changed"}}
	filtered, err := mogrify.Filter(in, mogrify.FilterOptions{})
	sample.Check(t, err)
	_, err = filtered.Manifest.WriteTo(&stream)
	sample.Check(t, err)
	img, err := mogrify.Resolve(t.Context(), mogrify.Input{Stdin: &stream}, mogrify.Options{})
	sample.Check(t, err)
	defer img.Close()
	_, err = img.Emit(t.Context(), []emit.Output{{Path: output}}, emit.Options{Level: 1})
	sample.Check(t, err)
}

func TestDirectoryToTarToDirectory(t *testing.T) {
	need.Root(t)
	for seed := range 12 {
		root, dir := sample.Tree(sample.Rand(seed), 80, 4096), t.TempDir()
		staged, err := emit.Stage(t.Context(), root, emit.Output{Path: dir + "/before/"}, emit.Options{})
		sample.Check(t, err)
		sample.Check(t, staged.Commit())
		archive := dir + "/a.tar" + []string{"", ".gz", ".zst", ".xz"}[seed%4]
		repack(t, dir+"/before", archive)
		repack(t, archive, dir+"/after/")
		if diff := cmp.Diff(sample.Describe(t, root), sample.DescribeDir(t, dir+"/after")); diff != "" {
			t.Errorf("seed %d (-want +got):\n%s", seed, diff)
		}
	}
}
