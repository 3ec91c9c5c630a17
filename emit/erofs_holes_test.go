package emit_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"mogrify/emit"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// sparseTrees returns two trees with the same bytes. The files of the first are in
// memory, and those of the second are sparse files of the host.
func sparseTrees(t *testing.T, seed int) (dense, sparse *tree.Node) {
	t.Helper()
	r, dir := sample.Rand(seed), t.TempDir()
	dense, sparse = tree.NewRoot(), tree.NewRoot()
	for i := range 6 {
		data := make([]byte, sample.Pick(r, 64<<10, 200<<10, 1<<20, 5<<20)+sample.Pick(r, 0, 1, r.IntN(9000)))
		f, err := os.Create(filepath.Join(dir, fmt.Sprint(i)))
		sample.Check(t, err)
		sample.Check(t, f.Truncate(int64(len(data))))
		for range r.IntN(4) {
			at := sample.Pick(r, 0, len(data)-1, r.IntN(len(data)))
			n := copy(data[at:], noise(r.IntN(100), sample.Pick(r, 1, 5000, 1500<<10)))
			_, err = f.WriteAt(data[at:at+n], int64(at))
			sample.Check(t, err)
		}
		sample.Check(t, f.Close())
		xattr, compress := string(noise(i, r.IntN(4200))), sample.Pick(r, "true", "false")
		for duplicate := range 1 + r.IntN(2) {
			name := fmt.Sprint(i, "-", duplicate)
			onHost := file(sparse, name, nil)
			onHost.Content, err = tree.HostContent(f.Name())
			sample.Check(t, err)
			for _, n := range []*tree.Node{file(dense, name, data), onHost} {
				n.SetAttr("erofs.compress", compress)
				n.SetXattr("user."+name, xattr) // This moves the block map, at times across a block.
			}
		}
	}
	return dense, sparse
}

func TestEROFSHoles(t *testing.T) {
	need.Tools(t, "fsck.erofs")
	for seed := range seeds(8) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			dense, sparse := sparseTrees(t, seed)
			o := emit.Options{Compression: []string{"none", "lz4"}[seed%2], Tuning: []string{"kernel=5.15"}}
			path, summary := write(t, sparse, "a.erofs", o)
			got, err := os.ReadFile(path)
			sample.Check(t, err)
			if !bytes.Equal(got, image(t, dense, "a.erofs", o)) {
				t.Error("the bytes depend on how the files are stored")
			}
			o.Tuning = []string{"kernel=5.14"}
			if _, flat := write(t, sparse, "a.erofs", o); summary.Size >= flat.Size {
				t.Errorf("the image has %d bytes with holes, and %d without", summary.Size, flat.Size)
			}
			readsAs(t, path, sample.Describe(t, dense))
			run(t, ".", "fsck.erofs", "--extract", path)
			dir := sample.Mount(t, path, "-t", "erofs")
			readAtRandom(t, sample.Rand(seed), dir, dense)
			holds(t, dir, dense)
		})
	}
}

// Only the data of a file with holes is hashed, so its place must count too.
func TestEROFSHolesTellFilesApart(t *testing.T) {
	root := tree.NewRoot()
	for name, at := range map[string]int{"a": 1 << 20, "same": 1 << 20, "moved": 3 << 20} {
		data := make([]byte, 4<<20)
		copy(data[at:], "data")
		file(root, name, data)
	}
	path, summary := write(t, root, "a.erofs", emit.Options{})
	if summary.Duplicates != 1 {
		t.Errorf("%d files are duplicates, want 1", summary.Duplicates)
	}
	readsAs(t, path, sample.Describe(t, root))
}
