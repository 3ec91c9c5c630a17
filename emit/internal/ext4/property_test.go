package ext4

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// randomFeatures returns a usual set, or one in which any feature may be on or off.
func randomFeatures(r *rand.Rand, seed int) Features {
	usual := []Features{
		Ext4, Ext2, Ext3, Ext4 | csumSeed | orphanFile, Ext4 &^ (metadataCsum | is64bit), Ext4&^metadataCsum | uninitBg,
	}
	if seed < len(usual) {
		return usual[seed]
	}
	for {
		f := Features(r.Uint64()|r.Uint64())&writableFeatures&^(quota|project) | extAttr | largeFile
		// Without reserved GDT blocks, resize2fs 1.47.0 may move the orphan file, and
		// does not update its checksums, which depend on the block numbers.
		if f.check() == nil && (f.has(resizeInode) || !f.has(orphanFile|metadataCsum)) {
			return f
		}
	}
}

func randomTree(r *rand.Rand, blockSize int) *tree.Node {
	root := sample.Tree(r, sample.Pick(r, 0, 30, 300), blockSize)
	sample.AddACLs(r, root)
	wide := root.Link("wide", newDir())
	for i := range sample.Pick(r, 1, 60, 700) {
		wide.Link(fmt.Sprintf("%0*d", 1+r.IntN(255), i), &tree.Inode{Kind: sample.Pick(r, tree.Socket, tree.Fifo)})
	}
	large := newFile("")
	sample.SetContent(large, sample.Bytes(r, r.IntN(2<<20), 3*blockSize))
	root.Link("large", large)
	root.Link("filler", newFile(strings.Repeat("filler\n", r.IntN(sample.Pick(r, 10, 3<<20)))))
	return root
}

func TestRandomFilesystems(t *testing.T) {
	for seed := range 40 {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			r := sample.Rand(seed)
			o := Options{Features: randomFeatures(r, seed), Time: 1_700_000_000}
			o.BlockSize = sample.Pick(r, 1024, 1024, 2048, 4096)
			o.Quotas = sample.Pick(r, 0, 0, 0, Quotas(1+r.IntN(7)))
			switch r.IntN(4) {
			case 0:
				o.Size = 36<<20 + r.Int64N(40<<20)
			case 1:
				o.Free, o.FreeInodes = r.Int64N(12<<20), r.Int64N(20_000)
			case 2:
				o.FreePercent = r.IntN(50)
			}
			t.Logf("%+v", o)
			root := randomTree(r, o.BlockSize)
			image := build(t, root, o)
			readBack(t, image, root)

			// A kernel without the quota format vfsv1 mounts such a filesystem only to read it.
			if !tryMount(t, image, "rw", func(dir string) { changeFiles(t, r, dir, o.Features) }) && o.Quotas == 0 {
				t.Fatal("the kernel does not mount the image for writing")
			}
			fsck(t, image, "-E", "no_optimize_extents") // The kernel can leave an extent tree deeper than needed.
			info, err := os.Stat(image)
			sample.Check(t, err)
			grow(t, image, info.Size()+1<<20+r.Int64N(200<<20), "-E", "no_optimize_extents")
		})
	}
}

// changeFiles adds, grows and removes files. The filesystem may be full.
func changeFiles(t *testing.T, r *rand.Rand, dir string, f Features) {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if !errors.Is(err, syscall.ENOSPC) {
			sample.Check(t, err)
		}
	}
	old, err := os.ReadDir(dir)
	check(err)
	for _, e := range old {
		if e.Name() != "wide" && e.Name() != "large" && e.Name() != lostFound && r.IntN(2) == 0 {
			check(os.RemoveAll(filepath.Join(dir, e.Name())))
		}
	}
	for i := range 150 {
		check(os.WriteFile(filepath.Join(dir, "wide", fmt.Sprintf("new%0*d", r.IntN(200), i)), []byte("new"), 0o644))
		// The kernel spreads directories over the groups. Without filetype, Linux 6.18
		// can give their ".." a type all the same, which e2fsck reports.
		if f.has(filetype) {
			check(os.Mkdir(filepath.Join(dir, fmt.Sprint("directory ", i)), 0o755))
		}
	}
	large, err := os.OpenFile(filepath.Join(dir, "large"), os.O_WRONLY, 0)
	sample.Check(t, err)
	defer large.Close()
	for range 20 {
		_, err := large.WriteAt(make([]byte, 1+r.IntN(300_000)), r.Int64N(4<<20))
		check(err)
	}
}
