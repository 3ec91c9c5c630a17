package emit_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/emit/internal/acl"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// An erofsCase is a codec, and the kernels at which its images change.
type erofsCase struct {
	codec   string
	kernels []string
}

var erofsCases = []erofsCase{
	{"lz4", []string{"5.4", "5.13", "5.17"}}, {"lz4", []string{"6.1"}}, {"xz", []string{"5.16", "5.17", "6.1"}},
	{"gzip", []string{"6.6"}}, {"zstd", []string{"6.10"}}, {"none", []string{"5.4", "6.1"}},
}

// randomEROFS returns a tree with every special case of the format, and options to write it with.
func randomEROFS(seed int) (root *tree.Node, o emit.Options, kernel string) {
	r, c := sample.Rand(seed), erofsCases[seed%len(erofsCases)]
	kernel = c.kernels[seed/len(erofsCases)%len(c.kernels)]
	o = emit.Options{
		Compression: c.codec, BlockSize: sample.Pick(r, 4<<10, 4<<10, 8<<10, 16<<10, 64<<10, 1<<20),
		Jobs:     1 + r.IntN(4),
		Portable: r.IntN(4) == 0, Tuning: []string{"kernel=" + kernel},
	}
	if c.codec != "none" {
		o.Level = 1 + r.IntN(3)
	}
	root = sample.Tree(r, 100, sample.Pick(r, 4<<10, 4<<10, 16<<10))
	for i := range 3 { // for dense packs of the index, large clusters and more than one segment
		data := sample.Bytes(r, r.IntN(300<<10<<i), sample.Pick(r, 100, 3000, 20<<10, 200<<10))
		for duplicate := range 1 + r.IntN(2) {
			file(root, fmt.Sprint("large/", i, duplicate), data)
		}
	}
	for i := range r.IntN(700) {
		file(root, fmt.Sprint("wide/", sample.Pick(r, " ", "+", ".", "a-longer-name"), i), nil)
	}
	root.Link("socket", &tree.Inode{Kind: tree.Socket, Time: sample.Pick[int64](r, -1<<33, 1<<33)})
	root.Link("link", &tree.Inode{Kind: tree.Symlink, Mode: 0o777,
		Time: 1, Source: strings.Repeat("t", 4095-r.IntN(100))})
	access, _ := acl.Parse("u::rw,u:1000:r,g::r,m::rw,o::r", nil)
	for n := range root.Inodes() {
		if n.Kind != tree.File && n.Kind != tree.Dir {
			continue
		}
		switch r.IntN(30) {
		case 0:
			n.SetXattr(acl.Access, access.Encode())
		case 1: // This moves the index, and leaves little room for a tail
			n.SetXattr("user.long", string(sample.Bytes(r, r.IntN(9000), 64)))
		case 2, 3, 4:
			n.UID, n.GID, n.Time = 1000, 65535, 1
		case 5:
			n.SetAttr(sample.Pick(r, "erofs", "squashfs")+".compress", "false")
		case 6:
			n.SetAttr("erofs.priority", sample.Pick(r, "5", "-5"))
		}
	}
	return root, o, kernel
}

// checkACLs fails if the kernel finds an ACL that grants other access than the mode.
func checkACLs(t *testing.T, dir string) {
	t.Helper()
	for path, e := range sample.DescribeDir(t, dir+"/.") {
		if list := acl.Decode(e.Xattrs[acl.Access]); list != nil && uint32(list.Mode(0)) != e.Mode&0o777 {
			t.Errorf("%q has the mode %o, and the ACL\n%s", path, e.Mode, list)
		}
	}
}

// readAtRandom starts in the middle of each file, where the kernel must find its
// way back through the index.
func readAtRandom(t *testing.T, r *rand.Rand, dir string, root *tree.Node) {
	t.Helper()
	for path, n := range root.Paths() {
		if n.Kind != tree.File || n.Content.Size == 0 {
			continue
		}
		source, err := n.Content.Open()
		sample.Check(t, err)
		f, err := os.Open(dir + "/" + path)
		sample.Check(t, err)
		for range 1 + n.Content.Size>>14 {
			offset := r.Int64N(n.Content.Size)
			size := min(100, n.Content.Size-offset)
			want, got := make([]byte, size), make([]byte, size)
			_, _ = source.ReadAt(want, offset)
			if _, err := f.ReadAt(got, offset); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("%q differs at %d: %v", path, offset, err)
			}
		}
		sample.Check(t, f.Close())
	}
}

// newerTool returns a program of the erofs-utils that MKFS_EROFS is from, or "".
func newerTool(name string) string {
	if mkfs := os.Getenv("MKFS_EROFS"); mkfs != "" {
		return filepath.Join(filepath.Dir(mkfs), name)
	}
	return ""
}

func TestEROFSReadBack(t *testing.T) {
	need.Tools(t, "fsck.erofs")
	for seed := range seeds(36) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			root, o, kernel := randomEROFS(seed)
			t.Logf("%+v", o)
			path, _ := write(t, root, "a.erofs", o)
			if strings.HasPrefix(kernel, "5.") && o.Compression != "xz" { // Debian 12's erofs-utils can read these.
				run(t, ".", "fsck.erofs", "--extract", path)
			}
			if fsck := newerTool("fsck.erofs"); fsck != "" {
				run(t, ".", fsck, "--extract", "--xattrs", path)
			}
			dir := sample.Mount(t, path, "-t", "erofs")
			readAtRandom(t, sample.Rand(seed), dir, root)
			holds(t, dir, root)
			checkACLs(t, dir)
			readsAs(t, path, sample.Describe(t, root))
		})
	}
}

// readsAs checks what mogrify's own reader finds in an image.
func readsAs(t *testing.T, path string, want map[string]sample.Entry) {
	t.Helper()
	var images infile.Set
	defer images.Close()
	img, err := images.Read(t.Context(), path, infile.Options{Warn: func(message string) { t.Error(message) }})
	sample.Check(t, err)
	if got := sample.Describe(t, img.Root); !reflect.DeepEqual(want, got) {
		t.Errorf("read (-want +got):\n%s", cmp.Diff(want, got))
	}
}

// The kernel is the judge of what an image holds, since mkfs.erofs has faults too.
func TestReadMkfsEROFS(t *testing.T) {
	need.Tools(t, "root", "mkfs.erofs")
	calls := []string{"", "-zlz4", "-zlz4hc -C65536", "-zlz4 -Elegacy-compress", "-zlz4 -Eztailpacking",
		"-zlz4 -C16384 -Eztailpacking -x1", "--chunksize=8192", "-T5 -Enoinline_data"}
	programs := slices.Repeat([]string{"mkfs.erofs"}, len(calls))
	if mkfs := newerTool("mkfs.erofs"); mkfs != "" {
		newer := slices.Concat(calls, []string{
			"-zlz4 -Efragments", "-zlz4 -C8192 -Ededupe", "-zlz4 -Eall-fragments,ztailpacking",
			"-zlzma -C32768 -Efragments,dedupe,ztailpacking", "-zlzma -Ededupe",
			"-zdeflate -C8192 -Ededupe", "-zlibdeflate -Eztailpacking", "-zzstd -Ededupe,fragments",
			"-zzstd -C1048576", "-b512 -zlz4 -Efragments", "-b1024 -zlz4 -C4096",
			"-b2048", "--xattr-prefix=user.lo", "-zlz4 -Efragments --xattr-prefix=user.lo",
			"--chunksize=4096 -Eforce-chunk-indexes", "-zlz4 -Efragments,legacy-compress",
		})
		calls, programs = append(calls, newer...), append(programs, slices.Repeat([]string{mkfs}, len(newer))...)
	}
	for seed, options := range calls {
		t.Run(fmt.Sprint(seed, " ", options), func(t *testing.T) {
			t.Parallel()
			root, _, _ := randomEROFS(seed)
			root.Child("link").Source = "short" // mkfs.erofs can inline a long one where the kernel refuses it
			for n := range root.All() {
				n.KeepXattrs(func(name string) bool { return name != "user.long" }) // The host may not store it.
			}
			root.SetXattr("user.long", "enough for a prefix")
			source, _ := write(t, root, "tree/", emit.Options{})
			path := t.TempDir() + "/a.erofs"
			run(t, ".", slices.Concat([]string{programs[seed], "--quiet"},
				strings.Fields(options), []string{path, source})...)
			readsAs(t, path, sample.DescribeDir(t, sample.Mount(t, path, "-t", "erofs")))
		})
	}
}

// Two images are compared by their stored clusters first, which must never hide a change.
func TestEROFSFindsOneChangedByte(t *testing.T) {
	for seed := range seeds(12) {
		r, roots := sample.Rand(seed), [2]*tree.Node{tree.NewRoot(), tree.NewRoot()}
		changed := r.IntN(20)
		for i := range 20 {
			data := sample.Bytes(r, 1+r.IntN(100<<(i%10)), sample.Pick(r, 100, 10000))
			file(roots[0], fmt.Sprint(i), slices.Clone(data))
			if i == changed {
				data[r.IntN(len(data))]++
			}
			file(roots[1], fmt.Sprint(i), data)
		}
		var images infile.Set
		defer images.Close()
		for i, root := range roots {
			path, _ := write(t, root, "a.erofs", emit.Options{BlockSize: 4 << 10 << (seed % 3)})
			img, err := images.Read(t.Context(), path, infile.Options{})
			sample.Check(t, err)
			roots[i] = img.Root
		}
		for _, n := range roots[0].Children() {
			equal, err := n.Content.Equal(t.Context(), roots[1].Child(n.Name()).Content)
			if err != nil || equal == (n.Name() == fmt.Sprint(changed)) {
				t.Errorf("seed %d: file %d was changed, and %s is equal: %t, %v", seed, changed, n.Name(), equal, err)
			}
		}
	}
}

func TestEROFSSameBytes(t *testing.T) {
	for seed := range erofsCases {
		root, o, _ := randomEROFS(100 + seed)
		o.Jobs = 1
		want := image(t, root, "a.erofs", o)
		o.Jobs, o.CacheDir = 5, t.TempDir()
		cold := image(t, root, "a.erofs", o)
		path, warm := write(t, root, "a.erofs", o)
		got, err := os.ReadFile(path)
		sample.Check(t, err)
		if !bytes.Equal(cold, want) || !bytes.Equal(got, want) || warm.CacheMisses > 0 {
			t.Errorf("%+v: the bytes depend on the jobs or the cache, or that missed %d", o, warm.CacheMisses)
		}
	}
}

// The fragments of a tree are cut by a hash of their names, so a file that grows
// leaves most of them as they were.
func TestEROFSCacheAfterChange(t *testing.T) {
	r, root := sample.Rand(1), tree.NewRoot()
	for i := range 4000 {
		file(root, fmt.Sprintf("%04d", i), sample.Bytes(r, 100+r.IntN(6000), 500))
	}
	o := emit.Options{Compression: "zstd", Level: 1, BlockSize: 8 << 10, CacheDir: t.TempDir()}
	_, cold := write(t, root, "a.erofs", o)
	file(root, "0100", sample.Bytes(r, 8000, 500))
	if _, warm := write(t, root, "a.erofs", o); cold.CacheMisses < 10 || warm.CacheMisses != 1 {
		t.Errorf("%d segments were compressed at first, and %d after the change; want 10 or more, and 1",
			cold.CacheMisses, warm.CacheMisses)
	}
}

// Noise is stored as it is, so its place in the image shows the layout.
func TestEROFSLayout(t *testing.T) {
	const size = 200 << 10
	text, large, small := bytes.Repeat([]byte("compressible "), 1000), noise(1, size), noise(2, 9000)
	root := tree.NewRoot()
	almost := append(slices.Clone(large[:size-1]), ^large[size-1])
	for name, data := range map[string][]byte{"a": large, "b": large, "c": small, "d": small, "e": almost} {
		file(root, name, data)
	}
	file(root, "f", text).SetAttr("erofs.compress", "false")
	file(root, "g", bytes.ToUpper(text)).SetAttr("squashfs.compress", "false")
	root.Child("g").SetAttr("erofs.compress", "true")
	file(root, "z", noise(3, size)).SetAttr("squashfs.priority", "1")
	label := string(noise(4, 100))
	for n := range root.All() {
		n.SetXattr("security.selinux", label)
	}
	path, summary := write(t, root, "a.erofs", emit.Options{})
	data, err := os.ReadFile(path)
	sample.Check(t, err)
	count := func(part []byte) int { return bytes.Count(data, part) }
	for what, ok := range map[string]bool{
		"equal files are stored once":              count(large[:4096]) == 2 && count(small[:4096]) == 1 && summary.Duplicates == 2,
		"an uncompressed file is stored as it is":  count(text[:8192]) == 1,
		"erofs.compress goes before its duplicate": count(bytes.ToUpper(text[:2000])) == 0,
		"a file of high priority comes first":      bytes.Index(data, noise(3, 100)) == 4096,
		"an xattr that many have is stored once":   count([]byte(label)) == 1,
	} {
		if !ok {
			t.Errorf("not so: %s", what)
		}
	}
}

// These values do not fit in a compact inode, or in one word of an index.
func TestEROFSLarge(t *testing.T) {
	root, dir := tree.NewRoot(), t.TempDir()
	first := file(root, "wide/0", []byte("shared\n"))
	for i := range 70000 {
		first.Parent().Link(fmt.Sprint("a-name-", i), first.Inode)
	}
	for i := range 300 { // more than an inode can share
		for _, n := range []*tree.Node{root, first.Parent()} {
			n.SetXattr(fmt.Sprint("user.", i), "value")
		}
	}
	huge, err := os.Create(dir + "/huge")
	sample.Check(t, err)
	defer huge.Close()
	_, err = huge.WriteAt([]byte("past 4 GiB\n"), 1<<32)
	sample.Check(t, err)
	file(root, "huge", nil).Content, err = tree.HostContent(huge.Name())
	sample.Check(t, err)

	path, _ := write(t, root, "a.erofs", emit.Options{Compression: "zstd", Level: 1})
	got := run(t, sample.Mount(t, path, "-t", "erofs"), "sh", "-ec",
		"cat wide/a-name-69999; tail -c 11 huge; stat -c %h wide/0; "+
			"ls wide | wc -l; getfattr -d . wide | grep -c value")
	if want := "shared\npast 4 GiB\n70001\n70001\n600\n"; got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
