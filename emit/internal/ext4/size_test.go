package ext4

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

func TestLeastSizeIsExactlyFull(t *testing.T) {
	t.Parallel()
	for seed, o := range []Options{
		{Features: Ext4, Journal: 4 << 20}, {Features: Ext2},
		{Features: Ext4 | orphanFile, BlockSize: 1024, Quotas: UserQuota | GroupQuota | ProjectQuota},
		{Features: Ext3, BlockSize: 1024}, {Features: Ext4, BlockSize: 2048},
	} {
		root := newRoot()
		holes := newFile("")
		sample.SetContent(holes, sample.Bytes(sample.Rand(seed), 1<<20, 8192))
		root.Link("holes", holes)
		root.Link("large", newFile(strings.Repeat("x", 10<<20)))
		root.Link("zeros", newFile(strings.Repeat("\x00", 20<<20)))
		h := readHeader(t, build(t, root, o))
		if h["Free blocks"] != "0" {
			t.Errorf("%+v: %s blocks are free", o, h["Free blocks"])
		}

		least := h.number(t, "Block count") * h.number(t, "Block size")
		o.Size = least
		readBack(t, build(t, root, o), root)
		for _, o.Size = range []int64{least - 1, 9 << 20, 1} {
			_, err := plan(t, root, o)
			got, _ := errors.AsType[*NoSpaceError](err)
			if diff := cmp.Diff(&NoSpaceError{Size: o.Size, Needed: least}, got); diff != "" {
				t.Errorf("%+v: %v\n%s", o, err, diff)
			}
		}
	}
}

// The content grows past the end of a group, where the next group's tables make the size jump.
func TestNoSmallerSizeFits(t *testing.T) {
	t.Parallel()
	for blocks := int64(7850); blocks < 8150; blocks += 13 {
		root := newRoot()
		root.Link("file", &tree.Inode{Kind: tree.File, Content: &tree.Content{Size: blocks * 1024}})
		o := Options{Features: Ext4 &^ hasJournal, BlockSize: 1024}
		l, err := plan(t, root, o)
		sample.Check(t, err)
		for o.Size = l.Size() - 300*1024; o.Size <= l.Size(); o.Size += 1024 {
			if _, err := plan(t, root, o); (err == nil) != (o.Size == l.Size()) {
				t.Fatalf("%d blocks: the least size is %d, and %d gives %v", blocks, l.Size(), o.Size, err)
			}
		}
	}
}

func TestTinyFilesystemHasNoJournal(t *testing.T) {
	h := readHeader(t, build(t, newRoot(), Options{Features: Ext4 | orphanFile, Size: 100 << 10}))
	if got := h["Filesystem features"]; strings.Contains(got, "has_journal") || strings.Contains(got, "orphan_file") {
		t.Error(got)
	}
}

func TestFreeSpaceAndInodes(t *testing.T) {
	t.Parallel()
	root := sample.Tree(sample.Rand(1), 200, 4096)
	for _, o := range []Options{
		{Free: 20 << 20}, {FreePercent: 20}, {FreePercent: 95}, {FreeInodes: 70_000},
		{Free: 1 << 20, FreePercent: 50, FreeInodes: 5000}, {Free: 100 << 30, Journal: 4 << 20},
	} {
		o.Features = Ext4
		h := readHeader(t, build(t, root, o))
		want := max(o.Free/4096, (h.number(t, "Block count")*int64(o.FreePercent)+99)/100)
		if got := h.number(t, "Free blocks"); got < want || got > want+1 {
			t.Errorf("%+v: %d blocks are free, want %d", o, got, want)
		}
		if got := h.number(t, "Free inodes"); got < o.FreeInodes || o.FreeInodes > 0 && got > o.FreeInodes+48 {
			t.Errorf("%+v: %d inodes are free", o, got)
		}
	}
}

// A given size is divided as mke2fs divides it.
func TestDefaultsAreThoseOfMke2fs(t *testing.T) {
	t.Parallel()
	for _, size := range []int64{1 << 20, 8<<20 - 4096, 8 << 20, 127 << 20, 128 << 20, 300 << 20, 1 << 30} {
		peer := filepath.Join(t.TempDir(), "peer")
		runTool(t, "mke2fs", "-q", "-T", "default", "-b", "4096", "-I", "256",
			"-O", "none,"+Ext4.String(), "-L", "label",
			"-N", fmt.Sprint(max(size/16384, 65)), "-E", "lazy_journal_init=1", peer, fmt.Sprint(size/4096))
		ours := build(t, newRoot(), Options{Features: Ext4, Size: size, Label: "label"})
		want, got := readHeader(t, peer), readHeader(t, ours)
		for _, name := range []string{
			"Filesystem volume name", "Filesystem features", "Default mount options", "Inode count", "Block count",
			"Free blocks", "Reserved block count", "Free inodes", "Reserved GDT blocks", "Inode size",
			"Total journal blocks", "Flex block group size",
		} {
			if got[name] != want[name] {
				t.Errorf("in %d bytes, %s is %q, want %q", size, name, got[name], want[name])
			}
		}
	}
}

func TestLeastSizeBesideResize2fs(t *testing.T) {
	t.Parallel()
	dir, root := t.TempDir(), newRoot()
	for i := range 40 {
		data := sample.Bytes(sample.Rand(i), 5000*i, 8192)
		sample.Check(t, os.WriteFile(filepath.Join(dir, fmt.Sprint(i)), data, 0o644))
		root.Link(fmt.Sprint(i), newFile(string(data)))
	}
	peer := filepath.Join(t.TempDir(), "peer")
	runTool(t, "mke2fs", "-q", "-T", "default", "-b", "4096", "-O", "none,"+Ext4.String(), "-d", dir, peer, "16M")
	runTool(t, "resize2fs", "-M", peer)
	l, err := plan(t, root, Options{Features: Ext4})
	sample.Check(t, err)
	if most := 4096 * readHeader(t, peer).number(t, "Block count"); l.Size() > most {
		t.Errorf("it takes %d bytes, and resize2fs %d", l.Size(), most)
	}
}

func TestNeeds(t *testing.T) {
	root, file := newRoot(), newFile(strings.Repeat("x", 4097))
	file.SetXattr("user.a", "b")
	root.Link("a", file)
	root.Link("b", file)
	root.Link("c", &tree.Inode{Kind: tree.Symlink, Source: strings.Repeat("x", 59)})
	root.Link("d", &tree.Inode{Kind: tree.Symlink, Source: strings.Repeat("x", 60)})
	if got, want := Needs(root), int64(5*12+4+4*256+5*4096); got != want {
		t.Errorf("got %d, want %d", got, want)
	}
}
