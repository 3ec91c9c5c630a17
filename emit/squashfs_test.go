package emit_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"mogrify/emit"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// randomImage returns a tree with layout attributes, and options to pack it with.
func randomImage(r *rand.Rand, codecs ...string) (*tree.Node, emit.Options) {
	o := emit.Options{
		Compression: sample.Pick(r, codecs...),
		BlockSize:   sample.Pick(r, 4<<10, 4<<10, 8<<10, 32<<10, 128<<10, 1<<20),
		Jobs:        1 + r.IntN(4),
	}
	o.Portable = o.Compression != "lzo" && r.IntN(3) == 0
	words := []string{"no-fragments", "tailends", "no-duplicates", "no-sparse", "no-exports",
		"plain-data", "plain-fragments", "plain-inodes", "plain-ids", "plain-xattrs"}
	switch {
	case o.Compression == "lz4":
		words = append(words, "hc", "hc", "acceleration=4")
	case o.Compression == "lzo":
		words = append(words, "algorithm=lzo1x_1", "algorithm=lzo1x_1_15")
	case o.Compression == "xz" && !o.Portable:
		words = append(words, "bcj=x86,arm", "bcj=x86", "dict-size=8K")
	case o.Compression != "none":
		o.Level = r.IntN(7)
	}
	for r.IntN(3) > 0 {
		o.Tuning = append(o.Tuning, sample.Pick(r, words...))
	}
	root := sample.Tree(r, 8+min(150, 1<<20/o.BlockSize), o.BlockSize)
	for n := range root.All() {
		for n.Kind == tree.File && r.IntN(3) == 0 {
			name, value, _ := strings.Cut(sample.Pick(r, "fragment=a", "fragment=b",
				"fragments=false", "fragments=true", "tailend=true", "tailend=false",
				"compress=false", "compress=true", "align=4K", "align=64", "priority=5", "priority=-5"), "=")
			n.SetAttr("squashfs."+name, value)
		}
	}
	return root, o
}

func TestSquashfsReadBack(t *testing.T) {
	need.Tools(t, "root", "unsquashfs", "rdsquashfs", "liblzo2.so.2")
	for seed := range seeds(40) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			root, o := randomImage(sample.Rand(seed), "gzip", "zstd", "xz", "lz4", "lzo", "none")
			t.Logf("%+v", o)
			path, _ := write(t, root, "a.sqfs", o)
			dir := t.TempDir()
			run(t, dir, "unsquashfs", "-quiet", "-no-progress", "-strict-errors", "-d", "un", path)
			holds(t, dir+"/un", root)

			// rdsquashfs makes no hard links, and leaves its root as it is.
			run(t, dir, "rdsquashfs", "--quiet", "--unpack-path", "/", "--unpack-root", "rd",
				"--set-xattr", "--set-times", "--chmod", "--chown", path)
			e := sample.DescribeDir(t, dir+"/rd")["."]
			root.Inode = &tree.Inode{Kind: tree.Dir, Mode: uint16(e.Mode & 0o7777), Time: e.Time}
			holds(t, dir+"/rd", root, "FirstName")
		})
	}
}

func TestKernelMounts(t *testing.T) {
	need.Tools(t, "liblzo2.so.2")
	for seed := range seeds(15) {
		root, o := randomImage(sample.Rand(100+seed), []string{"gzip", "zstd", "xz", "lz4", "lzo"}[seed%5])
		t.Logf("%+v", o)
		path, _ := write(t, root, "a.sqfs", o)
		holds(t, sample.Mount(t, path, "-t", "squashfs"), root)
	}
}

// The kernel finds a name in a large directory through the index, and an
// offset in a large file through the sizes of its blocks.
func TestKernelSeeks(t *testing.T) {
	root, dir := tree.NewRoot(), t.TempDir()
	for i := range 70000 {
		file(root, fmt.Sprint("wide/a-name-", i), fmt.Appendln(nil, i))
	}
	huge, err := os.Create(dir + "/huge")
	sample.Check(t, err)
	defer huge.Close()
	_, err = huge.WriteAt([]byte("past 4 GiB\n"), 5<<30)
	sample.Check(t, err)
	file(root, "huge", nil).Content, err = tree.HostContent(huge.Name())
	sample.Check(t, err)

	path, _ := write(t, root, "a.sqfs", emit.Options{Compression: "lz4"})
	got := run(t, sample.Mount(t, path, "-t", "squashfs"), "sh", "-ec",
		"cat wide/a-name-69999 wide/a-name-0 wide/a-name-43210; "+
			"tail -c 11 huge; stat -c '%s %b' huge; ls wide | wc -l")
	if want := "69999\n0\n43210\npast 4 GiB\n5368709131 1\n70000\n"; got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func noise(seed, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(data)
	return data
}

// Noise is stored as it is, so its place in the image shows the layout.
func TestLayout(t *testing.T) {
	const block = 4096
	text := bytes.Repeat([]byte("compressible "), 1000)
	a, b, c, large := noise(1, 100), noise(2, 100), noise(3, 100), noise(4, block+100)
	root := tree.NewRoot()
	file(root, "a", a).SetAttr("squashfs.fragment", "pair")
	file(root, "b", b)
	file(root, "c", c).SetAttr("squashfs.fragment", "pair")
	file(root, "d", text).SetAttr("squashfs.compress", "false")
	file(root, "e", noise(5, 10)).SetAttr("squashfs.align", "64K")
	file(root, "f", large).SetAttr("squashfs.tailend", "true")
	file(root, "g", noise(6, 100)).SetAttr("squashfs.fragments", "false")
	file(root, "z", noise(7, block)).SetAttr("squashfs.priority", "1")
	data := image(t, root, "a.sqfs", emit.Options{BlockSize: block})
	at := func(part []byte) int { return bytes.Index(data, part) }
	for what, ok := range map[string]bool{
		"a named fragment holds its files alone":     at(a) > 0 && at(c) == at(a)+len(a),
		"an uncompressed file is stored as it is":    at(text) > 0,
		"an aligned file starts on its boundary":     at(noise(5, 10)) == 64<<10,
		"a tail end is apart from its blocks":        at(large[:block]) > 0 && at(large[block:]) > 0 && at(large) < 0,
		"a file without a fragment follows the last": at(noise(6, 100)) == at(large[:block])+block,
		"a file of high priority comes first":        at(noise(7, block)) == 96,
		"the image is padded":                        len(data)%4096 == 0,
	} {
		if !ok {
			t.Errorf("not so: %s", what)
		}
	}
}

func TestDuplicates(t *testing.T) {
	large, small := noise(1, 300<<10), noise(2, 500)
	almost := append(bytes.Clone(large[:len(large)-1]), ^large[len(large)-1])
	root := tree.NewRoot()
	for i, data := range [][]byte{large, small, almost, large, small, large} {
		file(root, fmt.Sprint(i), data)
	}
	path, summary := write(t, root, "a.sqfs", emit.Options{})
	data, err := os.ReadFile(path)
	sample.Check(t, err)
	got := [...]int{summary.Duplicates, bytes.Count(data, large), bytes.Count(data, small), bytes.Count(data, almost)}
	if got != [...]int{3, 1, 1, 1} {
		t.Errorf("duplicates, and copies of each content: got %v, want 3 and one each", got)
	}
}

// Files that have much in common share a fragment, although others lie between.
func TestSimilarFilesShareFragments(t *testing.T) {
	need.Tools(t, "root", "unsquashfs")
	r, root := sample.Rand(1), tree.NewRoot()
	const kinds, size = 20, 10 << 10
	for kind := range kinds {
		noise := make([]byte, size)
		for i := range noise {
			noise[i] = byte(r.Uint32())
		}
		for dir := range 6 {
			file(root, fmt.Sprintf("%d/%d", dir, kind), append(noise[:size:size], byte(dir%5)))
		}
	}
	path, summary := write(t, root, "a.sqfs", emit.Options{Compression: "zstd"})
	if most := int64(2 * kinds * size); summary.Size > most {
		t.Errorf("the image has %d bytes, want at most %d", summary.Size, most)
	}
	dir := t.TempDir() + "/root"
	run(t, "", "unsquashfs", "-d", dir, path)
	holds(t, dir, root)
}
