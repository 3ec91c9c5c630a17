package ext4

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit/internal/acl"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

func withXattr(in *tree.Inode, name, value string) *tree.Inode {
	in.SetXattr(name, value)
	return in
}

func symlink(length int) *tree.Inode {
	return &tree.Inode{Kind: tree.Symlink, Mode: 0o777, Source: strings.Repeat("x", length)}
}

func TestProperties(t *testing.T) {
	t.Parallel()
	long := func(length int) string { return strings.Repeat("v", length) }
	tests := []struct {
		name  string
		inode *tree.Inode
		want  string // a part of the output of stat in debugfs
	}{
		{"owner", &tree.Inode{Kind: tree.Fifo, Mode: 0o4751, UID: 100000, GID: 1<<32 - 2}, "Mode: 04751"},
		{"null", &tree.Inode{Kind: tree.Char, Major: 1, Minor: 3}, "number: 01:03"},
		{"large", &tree.Inode{Kind: tree.Block, Major: 4095, Minor: 1048575}, "number: 4095:1048575"},
		{"socket", &tree.Inode{Kind: tree.Socket}, "Type: socket"},
		{"short-link", symlink(59), "Fast link dest"},
		{"link", symlink(60), "Blockcount: 8"},
		{"long-link", symlink(4095), "Size: 4095"},
		{"labelled-link", withXattr(symlink(1), "trusted.a", long(100)), "Blockcount: 8"},
		{"past", &tree.Inode{Kind: tree.Fifo, Time: -1 << 31}, "mtime: 0x80000000:00000000"},
		{"future", &tree.Inode{Kind: tree.Fifo, Time: 1 << 31}, "mtime: 0x80000000:00000001"},
		{"last", &tree.Inode{Kind: tree.Fifo, Time: 3<<32 + 1<<31 - 1}, "mtime: 0x7fffffff:00000003"},
		{"empty-xattr", withXattr(newFile(""), "user.flag", ""), "user.flag (0)"},
		{"fills-the-inode", withXattr(newFile(""), "user.a", long(68)), "File ACL: 0 "},
		{"needs-a-block", withXattr(newFile(""), "user.caf\xe9", long(69)), "Blockcount: 8"},
		{"fills-both", withXattr(withXattr(newFile(""), "user.a", long(4040)), "user.b", long(68)), "Blockcount: 8"},
		{"acl", withXattr(newFile(""), acl.Access, sample.ACL(0o644, 1000)), "system.posix_acl_access (28)"},
		{"hole", newFile(strings.Repeat("\x00", 1<<20)), "Blockcount: 0"},
		{"contiguous", newFile(long(2 << 20)), "EXTENTS: (0-511):"},
	}
	root := newRoot()
	for _, tt := range tests {
		root.Link(tt.name, tt.inode)
	}
	image := build(t, root, Options{Features: Ext4, Size: 16 << 20})
	for _, tt := range tests {
		wantIn(t, debugfs(t, image, "stat "+tt.name), tt.want)
	}
	readBack(t, image, root)
}

func TestXattrBlocksAreShared(t *testing.T) {
	t.Parallel()
	root := newRoot()
	for i := range maxXattrRefcount + 1 {
		root.Link(fmt.Sprint(i), withXattr(newFile(""), "user.a", strings.Repeat("v", 200)))
	}
	o := Options{Features: Ext4, Size: 8 << 20, Quotas: UserQuota}
	image := build(t, root, o)
	readBack(t, image, root)
	for n := range root.All() {
		n.Attrs = nil
	}
	without := readHeader(t, build(t, root, o)).number(t, "Free blocks")
	if got := without - readHeader(t, image).number(t, "Free blocks"); got != 2 {
		t.Errorf("the xattrs take %d blocks, want 2", got)
	}
}

func TestLostXattrs(t *testing.T) {
	root := newRoot()
	root.Link("a", withXattr(withXattr(newFile(""), "btrfs.a", "x"), "user.a", "x"))
	for f, want := range map[Features][]string{
		Ext4: {"ext4 holds only ACLs and user, trusted and security xattrs, so btrfs.a is left out"},
		Ext4 &^ extAttr: {
			"without the feature ext_attr, ext4 holds no xattrs, so btrfs.a is left out",
			"without the feature ext_attr, ext4 holds no xattrs, so user.a is left out",
		},
	} {
		var got []string
		build(t, root, Options{Features: f, WarnOfLoss: func(_ *tree.Node, what string) { got = append(got, what) }})
		if diff := cmp.Diff(want, got); diff != "" {
			t.Error(diff)
		}
	}
}

func TestLostAndFound(t *testing.T) {
	t.Parallel()
	root := newRoot()
	wantIn(t, debugfs(t, build(t, root, Options{Features: Ext4}), "stat lost+found"),
		"Inode: 11 Type: directory Mode: 0700")
	if root.Len() != 0 {
		t.Error("the tree has changed")
	}
	for _, count := range []int{2, 100} {
		addLongNames(root, lostFound, count)
		root.Child(lostFound).UID = 7
		readBack(t, build(t, root, Options{Features: Ext4}), root)
	}
}

// e2fsck compares the usage of every id with its own count.
func TestQuotas(t *testing.T) {
	t.Parallel()
	for _, tt := range []struct {
		changes string
		quotas  Quotas
		ids     uint32 // A data block of a quota file holds 14 ids.
		want    string
	}{
		{"", UserQuota, 14, "User"}, {"", GroupQuota, 15, "Group"}, {"", ProjectQuota, 1, "Project"},
		{"quota", 0, 300, "User Group"}, {"quota,project,orphan_file", 0, 28, "User Group Project"}, {"project", 0, 1, ""},
	} {
		root := newRoot()
		for i := range tt.ids {
			in := newFile(strings.Repeat("x", 100*int(i)))
			in.UID, in.GID = i*i*i*151, i
			root.Link(fmt.Sprint(i), in)
		}
		image := build(t, root, Options{Features: features(t, Ext4, tt.changes), Quotas: tt.quotas})
		var got []string
		h := readHeader(t, image)
		for _, kind := range []string{"User", "Group", "Project"} {
			if h[kind+" quota inode"] != "" {
				got = append(got, kind)
			}
		}
		if diff := cmp.Diff(tt.want, strings.Join(got, " ")); diff != "" {
			t.Error(diff)
		}
		if tt.quotas == GroupQuota {
			wantIn(t, debugfs(t, image, "get_quota group 14"), " 14 4096 0 0 1 0 0")
		}
	}
}

func TestGRUBReadsAFile(t *testing.T) {
	t.Parallel()
	root, kernel := newRoot(), sample.Bytes(sample.Rand(1), 1<<20, 8192)
	addLongNames(root, "boot", 100)
	root.Child("boot").Link("vmlinuz", newFile(string(kernel)))
	want := filepath.Join(t.TempDir(), "vmlinuz")
	sample.Check(t, os.WriteFile(want, kernel, 0o644))
	for _, o := range []Options{{Features: Ext4}, {Features: Ext2, BlockSize: 1024}} {
		runTool(t, "grub-fstest", build(t, root, o), "cmp", "(loop0)/boot/vmlinuz", want)
	}
}

// A memoryImage is an image that remembers which of its bytes were written.
type memoryImage struct {
	mu            sync.Mutex
	data, written []byte
	err           error // of every write
}

func (m *memoryImage) WriteAt(p []byte, offset int64) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	copy(m.data[offset:], p)
	for i := range p {
		m.written[offset+int64(i)]++
	}
	return len(p), m.err
}

func newMemoryImage(l *Layout) *memoryImage {
	return &memoryImage{data: make([]byte, l.Size()), written: make([]byte, l.Size())}
}

func inMemory(t *testing.T, root *tree.Node, o Options) *memoryImage {
	t.Helper()
	l, err := plan(t, root, o)
	sample.Check(t, err)
	m := newMemoryImage(l)
	write(t, l, m)
	return m
}

// Without reserved GDT blocks, every block that is in use must be written. The exception is that
// with checksums, a block of an inode table is skipped if all its inodes are free.
func TestOnlyWhatMattersIsWritten(t *testing.T) {
	t.Parallel()
	root := sample.Tree(sample.Rand(1), 100, 1024)
	for _, f := range []Features{Ext3 &^ resizeInode, Ext4 &^ resizeInode} {
		o := Options{Features: f, BlockSize: 1024, Size: 24 << 20}
		h := readHeader(t, build(t, root, o))
		want := h.number(t, "Block count") - h.number(t, "Free blocks")
		if f.has(metadataCsum) {
			want -= h.number(t, "Free inodes") / (1024 / inodeSize)
		}
		m := inMemory(t, root, o)
		never, once := bytes.Count(m.written, []byte{0}), bytes.Count(m.written, []byte{1})
		if int64(once) != 1024*want || never+once != len(m.written) {
			t.Errorf("%s: %d bytes are written once, want %d and none twice", f, once, 1024*want)
		}
	}
}

func TestJournalAndPaddingAreZeros(t *testing.T) {
	t.Parallel()
	root := newRoot()
	root.Link("a", newFile(strings.Repeat("a", writeSize)))
	root.Link("b", newFile("the last block")) // This file is read into the buffer that "a" has filled.
	data, err := os.ReadFile(build(t, root, Options{Features: Ext4, Jobs: 1}))
	sample.Check(t, err)
	_, padding, _ := bytes.Cut(data, []byte("the last block"))
	_, journal, _ := bytes.Cut(data, []byte("\xc0\x3b\x39\x98"))
	parts := map[string][]byte{"boot area": data[:1024], "padding": padding[:4082], "journal": journal[100 : 4<<20-4]}
	for name, part := range parts {
		if !tree.IsZero(part) {
			t.Errorf("the %s is not zeros", name)
		}
	}
}

func TestSameBytesFromAnyStoreAndJobs(t *testing.T) {
	t.Parallel()
	const size = 5<<20 + 1
	offsets := []int64{0, 3 << 19, 4<<20 - 1}
	dense := make([]byte, size)
	_, _ = sparseContent(offsets).ReadAt(dense, 0)
	for _, o := range []Options{{}, {Size: 8 << 20}, {Size: 16 << 20}} {
		o.Features, o.Quotas = Ext4, UserQuota|GroupQuota
		var images [][]byte
		for i, file := range []*tree.Inode{newFile(string(dense)), newSparseFile(size, offsets...)} {
			root := sample.Tree(sample.Rand(1), 400, 4096)
			root.Link("2", file)
			o.Jobs = 1 + 7*i
			images = append(images, inMemory(t, root, o).data)
		}
		if !bytes.Equal(images[0], images[1]) {
			t.Errorf("%+v: the images differ", o)
		}
	}
}

func TestSumsAndProgress(t *testing.T) {
	t.Parallel()
	root := sample.Tree(sample.Rand(2), 100, 4096)
	root.Link("sparse", newSparseFile(9<<20+5, 1<<20, 6<<20))
	root.Link("large", newFile(string(sample.Bytes(sample.Rand(1), 3*writeSize+7, 4096))))
	late := root.Link("late", &tree.Inode{Kind: tree.File, Content: &tree.Content{Size: 9000}})
	var done, total int64
	l, err := plan(t, root, Options{Features: Ext4, Progress: func(bytes int64) { done += bytes }})
	sample.Check(t, err)
	sample.SetContent(late.Inode, bytes.Repeat([]byte("x"), 9000))

	var want, got []string
	for n := range root.Inodes() {
		if n.Kind == tree.File {
			high, low := crc32.New(crc32.MakeTable(crc32.Castagnoli)), crc32.NewIEEE()
			sample.Check(t, n.Content.Read(t.Context(), make([]byte, 1<<16), func(piece []byte, _ int64) error {
				_, _ = high.Write(piece)
				_, err := low.Write(piece)
				return err
			}))
			want = append(want, fmt.Sprintf("%s %08x%08x", n.Path(), high.Sum32(), low.Sum32()))
			total += n.Content.Size
		}
	}
	sample.Check(t, l.WriteContents(t.Context(), newMemoryImage(l), func(n *tree.Node, sum uint64) {
		got = append(got, fmt.Sprintf("%s %016x", n.Path(), sum))
	}))
	if diff := cmp.Diff(want, got); diff != "" || done != total {
		t.Errorf("progress counts %d bytes of %d\n%s", done, total, diff)
	}
}

func TestFailuresToWrite(t *testing.T) {
	t.Parallel()
	var (
		path   string
		file   *tree.Node
		m      *memoryImage
		cancel func()
	)
	for _, tt := range []struct {
		disturb func() // between planning and writing
		want    string
	}{
		{func() { sample.Check(t, os.Remove(path)) }, `"a": payload`},
		{func() { sample.Check(t, os.Truncate(path, 5)) }, "it changed"},
		{func() { sample.SetContent(file.Inode, []byte("shorter")) }, "it changed"},
		{func() { sample.SetContent(file.Inode, bytes.Repeat([]byte("x"), 2<<20)) }, "no longer fit"},
		{func() { m.err = syscall.ENOSPC }, "no space left"},
		{func() { cancel() }, "canceled"},
	} {
		path = filepath.Join(t.TempDir(), "a")
		sample.Check(t, errors.Join(os.WriteFile(path, []byte("start"), 0o644), os.Truncate(path, 2<<20)))
		content, err := tree.HostContent(path)
		sample.Check(t, err)
		root := newRoot()
		file = root.Link("a", &tree.Inode{Kind: tree.File, Content: content})
		l, err := plan(t, root, Options{Features: Ext4})
		sample.Check(t, err)
		m = newMemoryImage(l)
		ctx, stop := context.WithCancel(t.Context())
		cancel = stop
		tt.disturb()
		wantIn(t, fmt.Sprint(l.WriteContents(ctx, m, nil)), tt.want)
		wantIn(t, fmt.Sprint(l.WriteMetadata(t.Context(), m, testUUID())), "must be written before")
		stop()
	}

	l, err := plan(t, newRoot(), Options{Features: Ext4})
	sample.Check(t, err)
	m = newMemoryImage(l)
	m.err = syscall.ENOSPC
	sample.Check(t, l.WriteContents(t.Context(), m, nil))
	wantIn(t, fmt.Sprint(l.WriteMetadata(t.Context(), m, testUUID())), "no space left")
}

func TestRefusals(t *testing.T) {
	ext4 := Options{Features: Ext4}
	for _, tt := range []struct {
		o     Options
		inode *tree.Inode
		want  string
	}{
		{ext4, symlink(4096), `"a": ext4 holds only link targets of up to 4095`},
		{Options{BlockSize: 1024}, symlink(1024), "link targets of up to 1023"},
		{ext4, &tree.Inode{Kind: tree.Char, Major: 4096}, "only majors"},
		{ext4, &tree.Inode{Kind: tree.Fifo, Time: 1 << 40}, "only times"},
		{ext4, withXattr(newDir(), "user.a", strings.Repeat("x", 4041)), "and these take 4100"},
		{ext4, withXattr(newDir(), acl.Default, "rwx"), "is not an ACL"},
		{ext4, newSparseFile(1 << 44), "files under 16383 GiB"},
		{Options{Features: Ext2, BlockSize: 1024}, newSparseFile(16 << 30), "files under 16 GiB"},
		{Options{}, newSparseFile(2 << 30), "files under 2 GiB"},
		{Options{Features: Ext4, BlockSize: 8192}, newDir(), "not 8192"},
		{Options{Features: Ext4, Label: "seventeen-letters"}, newDir(), "longer than the 16 bytes"},
		{Options{Features: Ext4, Free: -1}, newDir(), "negative"},
		{Options{Features: Ext4, FreePercent: 100}, newDir(), "not 100%"},
		{Options{Features: Ext4, Size: 16 << 40}, newDir(), "under 16384 GiB"},
		{Options{Features: Ext4, BlockSize: 1024, Free: 511 << 30}, newDir(), "under 512 GiB"},
		{Options{Features: Ext2, Journal: 4 << 20}, newDir(), "needs the feature has_journal"},
		{Options{Features: Ext4, Journal: 3 << 20}, newDir(), "from 4 to 40000 MiB"},
		{Options{Features: Ext4 &^ largeFile}, newDir(), "resize_inode needs large_file"},
		{Options{Features: Ext4, Size: 16 << 20, Journal: 16 << 20}, newDir(), "does not fit in 16777216"},
		{Options{Features: Ext4, Size: 16 << 20, Free: 12 << 20}, newDir(), "does not fit in 16777216"},
	} {
		root := newRoot()
		root.Link("a", tt.inode)
		_, err := plan(t, root, tt.o)
		wantIn(t, fmt.Sprint(err), tt.want)
	}
}

// Linux fails to open a file whose ACL lacks an entry or has one twice.
func TestIncompleteACLsAreRefused(t *testing.T) {
	for _, text := range []string{
		"u::rw,u:7:r,g::r,o::r", "u::rw,g::r,g:7:r,o::r", "u::rw,u:7:r,g::r,m::r", "u::rw,g::r,m::r,m::r,o::r",
	} {
		list, err := acl.Parse(text, nil)
		sample.Check(t, err)
		root := newRoot()
		root.Link("a", withXattr(newFile(""), acl.Access, list.Encode()))
		_, err = plan(t, root, Options{Features: Ext4})
		wantIn(t, fmt.Sprint(err), "needs exactly one entry")
	}
}

func TestParseFeatures(t *testing.T) {
	for _, tt := range []struct {
		base    Features
		changes string
		want    string // the set, or the start of the error
	}{
		{Ext2, "", "ext_attr,resize_inode,dir_index,filetype,sparse_super,large_file"},
		{Ext3, "^resize_inode, -dir_index +EXTENTS,^bigalloc", "has_journal,ext_attr,filetype,extent,sparse_super,large_file"},
		{Ext4, "none,gdt_csum", "uninit_bg"},
		{Ext4, "bigalloc,inline_data", "the feature inline_data,bigalloc cannot be written"},
		{Ext4, "^typo", `ext4 has no feature "typo"`},
		{Ext4, "^", `ext4 has no feature ""`},
		{Ext4, "^extent", "the feature 64bit needs extent, so add extent or ^64bit"},
		{Ext2, "orphan_file", "the feature orphan_file needs has_journal, so add has_journal or ^orphan_file"},
	} {
		f, err := ParseFeatures(tt.base, tt.changes)
		got := f.String()
		if err != nil {
			var list string
			got, list, _ = strings.Cut(err.Error(), "; ")
			wantIn(t, list, "metadata_csum, project")
		}
		if diff := cmp.Diff(tt.want, got); diff != "" {
			t.Errorf("%q: %s", tt.changes, diff)
		}
	}
}
