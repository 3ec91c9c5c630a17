package emit_test

import (
	"bytes"
	"fmt"
	"os"
	"testing"

	"mogrify/emit"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// A file at the start moves every byte of a layer, and must not move its cuts.
func TestLayerComesFromTheCache(t *testing.T) {
	root := tree.NewRoot()
	data := sample.Bytes(sample.Rand(1), 64<<10, 4096)
	for i := range 400 {
		file(root, fmt.Sprintf("d/f%03d", i), data)
	}
	o := emit.Options{Level: 1, CacheDir: t.TempDir()}
	_, filling := write(t, root, "first.oci", o)
	file(root, "a", noise(1, 5000))
	path, summary := write(t, root, "warm.oci", o)
	if filling.CacheMisses < 8 || summary.CacheMisses > 2 {
		t.Errorf("%d parts of %d were compressed again", summary.CacheMisses, filling.CacheMisses)
	}
	got, err := os.ReadFile(path)
	sample.Check(t, err)
	if !bytes.Equal(got, image(t, root, "cold.oci", emit.Options{Level: 1})) {
		t.Error("the warm image differs from the cold one")
	}
}
