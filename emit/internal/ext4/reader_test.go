package ext4

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"mogrify/emit/internal/acl"
	"mogrify/emit/internal/input"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

func readImage(t *testing.T, path string) (*input.Image, error) {
	t.Helper()
	set := new(input.Set)
	t.Cleanup(set.Close)
	f, err := set.Open(path)
	sample.Check(t, err)
	image := input.NewImage(f.Size, nil, func(message string) { t.Errorf("warning: %s", message) })
	return image, Read(t.Context(), f, image)
}

func mke2fs(t *testing.T, flags string) string {
	t.Helper()
	image := filepath.Join(t.TempDir(), "image")
	runTool(t, "mke2fs", append(strings.Fields("-qF "+flags), image, "24M")...)
	return image
}

// useFilesystem has the kernel make deep extent trees, an index, unwritten extents over old data, and xattrs.
func useFilesystem(t *testing.T, dir string, largestXattr int) {
	t.Helper()
	const script = `cd "$1"; seq 200000 > old; sync -f .; rm old; sync -f .
		fallocate -l 1M unwritten 2> /dev/null || truncate -s 1M unwritten
		mkdir wide few; seq -f wide/%0200g 600 | xargs touch; rm wide/*7; touch few/a few/b few/c few/d few/e few/f
		seq 5 > tiny; seq 35 > small; seq 90000 > large; ln large few/link; chown 70000:80000 tiny
		ln -s short fast; ln -s "$(seq -s / 30)" slow; mknod old-device b 8 1; mknod new-device c 300 70000; mkfifo fifo
		touch -d 2100-01-01 late; touch -d 1960-01-01 early`
	runTool(t, "sh", "-ec", script, "-", dir)
	holes, err := os.Create(filepath.Join(dir, "holes"))
	sample.Check(t, err)
	for i := range int64(400) {
		_, err := holes.WriteAt(fmt.Append(nil, i), i*17000)
		sample.Check(t, err)
	}
	sample.Check(t, holes.Close())
	sample.Check(t, unix.Setxattr(dir+"/small", "user.a", []byte("b"), 0))
	sample.Check(t, unix.Setxattr(dir+"/large", "trusted.long", bytes.Repeat([]byte("x"), largestXattr), 0))
	sample.Check(t, unix.Setxattr(dir+"/few", acl.Access, []byte(sample.ACL(0o755, 1234)), 0))
}

func TestReadsWhatTheKernelReads(t *testing.T) {
	for flags, largestXattr := range map[string]int{
		"-t ext4 -b 4096 -O metadata_csum_seed":                                500,
		"-t ext2 -b 1024 -I 128":                                               500,
		"-t ext3 -b 2048 -O uninit_bg,^filetype":                               500,
		"-t ext2 -b 4096 -O none,ext_attr":                                     500,
		"-t ext4 -b 2048 -I 1024 -O ^64bit,^flex_bg,large_dir":                 500,
		"-t ext4 -b 4096 -O fast_commit,orphan_file,stable_inodes,encrypt":     500,
		"-t ext4 -b 1024 -E desc_size=128 -O sparse_super2":                    500,
		"-t ext4 -b 4096 -C 65536 -N 900 -O bigalloc,ea_inode":                 9000,
		"-t ext4 -b 1024 -I 128":                                               500,
		"-t ext4 -b 1024 -O inline_data,ea_inode":                              9000,
		"-t ext4 -b 1024 -g 256 -N 900 -O meta_bg,^resize_inode,^flex_bg":      500,
		"-t ext4 -b 1024 -g 256 -N 900 -O meta_bg,^resize_inode,sparse_super2": 500,
		"-t ext4 -b 1024 -C 4096 -O bigalloc,meta_bg,^resize_inode":            500,
	} {
		t.Run(flags, func(t *testing.T) {
			image := mke2fs(t, flags)
			mustMount(t, image, "rw", func(dir string) { useFilesystem(t, dir, largestXattr) })
			read, err := readImage(t, image)
			sample.Check(t, err)
			read.Root.CountLinks()
			readBack(t, image, read.Root)
		})
	}
}

// After a crash, the orphan list has files that were deleted while open, or were being truncated.
// The kernel finishes that work when it mounts, so the image is read before it is mounted.
func TestReadsPendingOrphans(t *testing.T) {
	dir := t.TempDir()
	runTool(t, "sh", "-ec", `cd "$1"; seq 9000 > a-deleted; seq 50000 > b-truncated`, "-", dir)
	for _, flags := range []string{"-t ext2", "-t ext4"} {
		image := mke2fs(t, flags+" -d "+dir)
		number := func(name string) string { return strings.Fields(debugfs(t, image, "stat "+name))[4] }
		deleted, truncated := number("a-deleted"), number("b-truncated")
		for _, command := range []string{
			"sif a-deleted links_count 0", "sif a-deleted dtime @" + truncated, "unlink a-deleted",
			"sif b-truncated size 5000", "ssv last_orphan " + deleted,
		} {
			runTool(t, "debugfs", "-w", "-R", command, image)
		}
		wantIn(t, readHeader(t, image)["First orphan inode"], deleted)
		data, err := os.ReadFile(image)
		sample.Check(t, err)
		sample.Check(t, os.WriteFile(image+".pending", data, 0o600))
		read, err := readImage(t, image+".pending")
		sample.Check(t, err)
		read.Root.CountLinks()
		mustMount(t, image, "rw", func(dir string) { // Finishing the work changes the time.
			before := time.Unix(read.Root.Child("b-truncated").Time, 0)
			sample.Check(t, os.Chtimes(dir+"/b-truncated", before, before))
		})
		readBack(t, image, read.Root)
	}
}

// The kernel mounts no blocks that are larger than a page, so this image is compared with its source.
func TestReadsLargeBlocksAndHoles(t *testing.T) {
	dir := t.TempDir()
	runTool(t, "sh", "-ec", `cd "$1"; seq 50000 > a; echo end | dd of=a bs=1M seek=9 conv=notrunc`, "-", dir)
	for _, features := range []string{"metadata_csum", "^metadata_csum,^extent,^64bit"} {
		read, err := readImage(t, mke2fs(t, "-t ext4 -b 65536 -d "+dir+" -O "+features))
		sample.Check(t, err)
		if d := cmp.Diff(sample.DescribeDir(t, dir)["a"].Sum, sample.Describe(t, read.Root)["a"].Sum); d != "" {
			t.Errorf("%s (-want +got):\n%s", features, d)
		}
		r, err := read.Root.Child("a").Content.Open()
		sample.Check(t, err)
		got := []bool{r.IsHole(0, 1), r.IsHole(1<<20, 8<<20), r.IsHole(1<<20, 8<<20+1)}
		if d := cmp.Diff([]bool{false, true, false}, got); d != "" {
			t.Errorf("%s: holes (-want +got):\n%s", features, d)
		}
	}
}

func TestReadRefusals(t *testing.T) {
	root := newRoot()
	dir := root.Link("dir", newDir())
	dir.Link("holes", newSparseFile(1<<20, 0, 1<<14, 2<<14, 3<<14, 4<<14, 5<<14))
	file := newFile("text")
	file.SetXattr("user.long", strings.Repeat("v", 500))
	dir.Link("named-once", file)
	root.Link("link", &tree.Inode{Kind: tree.Symlink, Source: "target-in-the-inode"})
	sound, err := os.ReadFile(build(t, root, Options{Features: Ext4, Label: "the-label"}))
	sample.Check(t, err)

	// Each row damages the image: it flips a bit in the last byte of the text flip, or runs a command of debugfs.
	for _, test := range []struct{ flip, debugfs, want string }{
		{flip: "the-label", want: "the checksum of its superblock is wrong"},
		{flip: "target-in-the-inode", want: `entry "link": the checksum of inode`},
		{flip: "named-once", want: `the directory "dir": the checksum of its block 0 is wrong`},
		{flip: "vvvvvvvv", want: `entry "dir/named-once": the checksum of its block of xattrs is wrong`},
		{flip: "\x0a\xf3\x06\x00\x54\x01\x00\x00\x00", want: `entry "dir/holes": the checksum of its extent tree is wrong`},
		{debugfs: "set_bg 0 checksum 1", want: "the checksum of the descriptor of group 0 is wrong"},
		{debugfs: "feature needs_recovery", want: "run e2fsck"},
		{debugfs: "feature dirdata", want: "the unknown features 0x1000"},
		{debugfs: "set_inode_field dir flags 0x80800", want: `entry "dir": it is encrypted`},
		{debugfs: "link dir dir/loop", want: `entry "dir/loop": the directory is in two places`},
		{debugfs: "link <7> resize", want: `entry "resize": its inode 7 is reserved`},
		{debugfs: "set_inode_field dir/named-once block[5] 99999999", want: "its block 99999999 lies outside"},
	} {
		data, image := bytes.Clone(sound), filepath.Join(t.TempDir(), "image")
		if test.flip != "" {
			data[bytes.Index(data, []byte(test.flip))+len(test.flip)-1] ^= 1
		}
		sample.Check(t, os.WriteFile(image, data, 0o600))
		if test.debugfs != "" {
			runTool(t, "debugfs", "-w", "-R", test.debugfs, image)
		}
		_, err := readImage(t, image)
		wantIn(t, fmt.Sprint(err), test.want)
	}
}
