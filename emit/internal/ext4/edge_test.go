package ext4

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// An inode holds 4 extents, and a 1K block of an extent tree holds 84.
func TestLevelsOfExtentTrees(t *testing.T) {
	t.Parallel()
	tests := []struct{ extents, treeBlocks int }{
		{0, 0}, {4, 0}, {5, 1}, {84, 1}, {85, 2}, {4 * 84, 4}, {4*84 + 1, 6}, {84*84 + 1, 87},
	}
	root := newRoot()
	for _, tt := range tests {
		root.Link(fmt.Sprint(tt.extents), newFile(strings.Repeat(strings.Repeat("\x00", 2047)+"x", tt.extents)))
	}
	image := build(t, root, Options{Features: Ext4, BlockSize: 1024})
	for _, tt := range tests {
		sectors := 2 * (tt.extents + tt.treeBlocks)
		wantIn(t, debugfs(t, image, fmt.Sprint("stat ", tt.extents)), fmt.Sprintf("Blockcount: %d ", sectors))
	}
	readBack(t, image, root)
}

// Groups 2 and 4 have no tables, so only the limit of an extent's length cuts a file there.
func TestLongExtents(t *testing.T) {
	t.Parallel()
	l := &Layout{blockSize: 4096, geometry: newGeometry(Ext4, 4096, 5<<15, 100, nil)}
	in := &inode{firstSlot: l.runs[1].firstSlot, spans: []span{{7, maxExtentLength + 1}}}
	start := l.runs[1].start
	want := []extent{{7, span{start, maxExtentLength}}, {7 + maxExtentLength, span{start + maxExtentLength, 1}}}
	if got := slices.Collect(l.extentsOf(in)); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}

	// The journal is a long file that needs no content to be generated.
	image := build(t, newRoot(), Options{Features: Ext4, BlockSize: 1024, Size: 128 << 20, Journal: 102 << 20})
	wantIn(t, debugfs(t, image, "ex <8>"), " 32768 ")
}

// Each file is as large as its features allow, and has data on both sides of
// every edge between levels of indirect blocks.
func TestLargestFiles(t *testing.T) {
	t.Parallel()
	for _, o := range []Options{
		{Features: Ext2, BlockSize: 1024}, {Features: Ext2, BlockSize: 2048}, {Features: Ext3, BlockSize: 4096},
		{Features: Ext3 | hugeFile, BlockSize: 4096}, {Features: Ext2 &^ largeFile, BlockSize: 1024},
		{Features: Ext4, BlockSize: 1024}, {Features: Ext4, BlockSize: 4096}, {Features: Ext4 &^ hugeFile, BlockSize: 4096},
	} {
		size, block := Limits(o.Features, o.BlockSize).Size, int64(o.BlockSize)
		pointers := block / 4
		double := 12 + pointers
		triple := double + pointers*pointers
		var offsets []int64
		edges := []int64{12, double, double + pointers, triple, triple + pointers, triple + pointers*pointers}
		for _, edge := range edges {
			offsets = append(offsets, edge*block-1, edge*block)
		}
		offsets = append(offsets, size-1)
		root := newRoot()
		root.Link("file", newSparseFile(size, offsets...))
		root.Link("hole", newSparseFile(size))
		mustMount(t, build(t, root, o), "ro", func(dir string) {
			f, err := os.Open(filepath.Join(dir, "file"))
			sample.Check(t, err)
			defer f.Close()
			for _, offset := range offsets {
				got, want := make([]byte, 3), make([]byte, 3)
				_, _ = sparseContent(offsets).ReadAt(want, offset-2)
				if _, err := f.ReadAt(got, offset-2); err != nil || string(got) != string(want) {
					t.Errorf("%+v: at %d, got %q and %v, want %q", o, offset, got, err, want)
				}
			}
		})
	}
}

// addLongNames adds a directory of count names to root. Three such names fill a block of 1K.
func addLongNames(root *tree.Node, name string, count int) {
	dir, fifo := root.Link(name, newDir()), &tree.Inode{Kind: tree.Fifo}
	for i := range count {
		dir.Link(fmt.Sprintf("%0255d", i), fifo)
	}
}

// With blocks of 1K and checksums, the root of an index has 123 entries, and a node has 126.
func TestLevelsOfIndexes(t *testing.T) {
	t.Parallel()
	tests := []struct{ names, blocks int }{
		{3, 1}, {4, 1 + 2}, {3 * 123, 1 + 123},
		{3*123 + 1, 1 + 1 + 124}, {3 * 126, 1 + 1 + 126}, {3*126 + 1, 1 + 2 + 127},
	}
	root := newRoot()
	for _, tt := range tests {
		addLongNames(root, fmt.Sprint(tt.names), tt.names)
	}
	image := build(t, root, Options{Features: Ext4, BlockSize: 1024, Free: 1 << 20})
	for _, tt := range tests {
		wantIn(t, debugfs(t, image, fmt.Sprint("stat ", tt.names)), fmt.Sprintf("Size: %d ", 1024*tt.blocks))
	}
	wantIn(t, debugfs(t, image, "htree 4"), "Root node dump")
	readBack(t, image, root)
	mustMount(t, image, "rw", func(dir string) { // The kernel must split full leaves, nodes and roots.
		for _, tt := range tests {
			for i := range 8 {
				sample.Check(t, os.WriteFile(fmt.Sprintf("%s/%d/x%0254d", dir, tt.names, i), nil, 0o644))
			}
		}
	})
	fsck(t, image)
}

func TestThirdLevelOfAnIndex(t *testing.T) {
	t.Parallel()
	const mostInTwoLevels = 3 * 123 * 126
	root, o := newRoot(), Options{Features: Ext4, BlockSize: 1024}
	addLongNames(root, "dir", mostInTwoLevels)
	build(t, root, o)

	root.Child("dir").Link(strings.Repeat("x", 255), newFile(""))
	_, err := plan(t, root, o)
	wantIn(t, fmt.Sprint(err), `"dir": its 46495 entries need the feature large_dir`)
	o.Features |= largeDir
	mustMount(t, build(t, root, o), "ro", func(dir string) {
		for _, n := range root.Child("dir").Children() {
			_, err := os.Lstat(filepath.Join(dir, n.Path()))
			sample.Check(t, err)
		}
	})
}

// Two names with one hash are put on either side of the edge between two leaves,
// and of that between two nodes.
func TestHashCollisions(t *testing.T) {
	t.Parallel()
	var all []dirent
	for i := range 150_000 {
		name := fmt.Sprintf("%0255d", i)
		all = append(all, dirent{name: name, hash: hashName(name, defaultHashSeed())})
	}
	slices.SortFunc(all, func(a, b dirent) int { return cmp.Compare(a.hash, b.hash) })
	second := 1000
	for all[second].hash != all[second-1].hash {
		second++
	}
	root := newRoot()
	for _, before := range []int{3, 3 * 126} {
		dir := root.Link(fmt.Sprint(before), newDir())
		for _, e := range all[second-before : second+2] {
			dir.Link(e.name, newFile(e.name))
		}
	}
	image := build(t, root, Options{Features: Ext4, BlockSize: 1024})
	for _, dir := range root.Children() {
		want := fmt.Sprintf("Entry #1: Hash 0x%08x", all[second].hash|dxContinued)
		wantIn(t, debugfs(t, image, "htree "+dir.Name()), want)
	}
	readBack(t, image, root)
}

// With blocks of 1K, a group has 8,192 blocks, and a block of the descriptor table describes 16 or 32 groups.
func TestEdgesOfGroups(t *testing.T) {
	t.Parallel()
	root := newRoot()
	root.Link("file", newFile(strings.Repeat("x", 100_000)))
	sizes := []int64{150, 8192, 8193, 8194, 8193 + 100, 8193 + 400, 2*8192 + 150, 16*8192 + 1, 16*8192 + 200}
	for _, f := range []Features{Ext4 &^ hasJournal, Ext2} {
		for _, blocks := range sizes {
			o := Options{Features: f, BlockSize: 1024, Size: blocks * 1024}
			image := build(t, root, o)
			if got := readHeader(t, image).number(t, "Block count"); got > blocks || got < blocks-200 {
				t.Errorf("%d blocks of %d are used", got, blocks)
			}
			grow(t, image, o.Size+20<<20)
		}
	}
}

func TestBackupSuperblocks(t *testing.T) {
	t.Parallel()
	root := sample.Tree(sample.Rand(1), 50, 1024)
	for _, f := range []Features{Ext4, Ext2 &^ (sparseSuper | resizeInode)} {
		image := build(t, root, Options{Features: f, BlockSize: 1024, Size: 30 << 20})
		want := runTool(t, "dumpe2fs", image)
		got := runTool(t, "dumpe2fs", "-o", fmt.Sprint("superblock=", 3*8192+1), "-o", "blocksize=1024", image)
		for line := range strings.Lines(want) {
			if strings.Contains(line, "count:") || strings.Contains(line, "Inode table at") {
				wantIn(t, got, line)
			}
		}
	}
}

// A group of 1K blocks holds 8,192 inodes, so a small filesystem with this many files needs smaller groups.
func TestMoreInodesThanFullGroupsHold(t *testing.T) {
	t.Parallel()
	root := newRoot()
	for i := range 66 {
		dir := root.Link(fmt.Sprint(i), newDir())
		for j := range 400 {
			dir.Link(fmt.Sprint(j), newFile(""))
		}
	}
	for _, f := range []Features{Ext4, Ext2} {
		image := build(t, root, Options{Features: f, BlockSize: 1024})
		if h := readHeader(t, image); h.number(t, "Block count") > 9000 || h.number(t, "Free inodes") > 32 {
			t.Error(h)
		}
		grow(t, image, 20<<20)
	}
}

func TestMoreSubdirectoriesThanLinksCount(t *testing.T) {
	t.Parallel()
	root := newRoot()
	dir := root.Link("dir", newDir())
	for i := range maxLinks - 2 {
		dir.Link(fmt.Sprintf("%05d", i), newDir())
	}
	_, err := plan(t, root, Options{Features: Ext3})
	sample.Check(t, err)
	dir.Link("more", newDir())
	_, err = plan(t, root, Options{Features: Ext3})
	wantIn(t, fmt.Sprint(err), "only 64998 subdirectories")
	wantIn(t, debugfs(t, build(t, root, Options{Features: Ext4, BlockSize: 1024}), "stat dir"), "Links: 1 ")
}

func TestDeepPath(t *testing.T) {
	t.Parallel()
	root := newRoot()
	dir := root
	for range 600 {
		dir = dir.Link("d", newDir())
	}
	dir.Link("file", newFile("at the bottom"))
	image := build(t, root, Options{Features: Ext4})
	wantIn(t, debugfs(t, image, "cat "+dir.Child("file").Path()), "at the bottom")
}
