package ext4

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/testdata/need"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// This file makes trees and images, and has e2fsprogs and the kernel judge them.

func testUUID() [16]byte { return [16]byte([]byte("a UUID for tests")) }

func newRoot() *tree.Node { return &tree.Node{Inode: newDir()} }

func newDir() *tree.Inode { return &tree.Inode{Kind: tree.Dir, Mode: 0o755} }

func newFile(text string) *tree.Inode {
	in := &tree.Inode{Kind: tree.File, Mode: 0o644}
	sample.SetContent(in, []byte(text))
	return in
}

// A sparseContent is zeros, except for the letter x at some offsets, which are in order.
type sparseContent []int64

func newSparseFile(size int64, offsets ...int64) *tree.Inode {
	return &tree.Inode{Kind: tree.File, Mode: 0o644, Content: tree.NewContent(sparseContent(offsets), 0, size)}
}

func (s sparseContent) Open(_, _ int64) (tree.Handle, error) { return s, nil }
func (sparseContent) Close() error                           { return nil }

func (s sparseContent) within(offset int64, size int) []int64 {
	first, _ := slices.BinarySearch(s, offset)
	end, _ := slices.BinarySearch(s, offset+int64(size))
	return s[first:end]
}

func (s sparseContent) IsHole(offset int64, size int) bool { return len(s.within(offset, size)) == 0 }

func (s sparseContent) ReadAt(p []byte, offset int64) (int, error) {
	clear(p)
	for _, at := range s.within(offset, len(p)) {
		p[at-offset] = 'x'
	}
	return len(p), nil
}

func features(t *testing.T, base Features, changes string) Features {
	t.Helper()
	f, err := ParseFeatures(base, changes)
	sample.Check(t, err)
	return f
}

func plan(t *testing.T, root *tree.Node, o Options) (*Layout, error) {
	root.CountLinks()
	if err := Limits(o.Features, o.BlockSize).Check(root); err != nil {
		return nil, err
	}
	return Plan(t.Context(), root, o)
}

func write(t *testing.T, l *Layout, w io.WriterAt) {
	t.Helper()
	sample.Check(t, l.WriteContents(t.Context(), w, nil))
	sample.Check(t, l.WriteMetadata(t.Context(), w, testUUID()))
}

// build writes an image that e2fsck must accept. It writes over garbage, as on a
// card that has been used, unless the image is too large for that to be quick.
func build(t *testing.T, root *tree.Node, o Options) string {
	t.Helper()
	l, err := plan(t, root, o)
	sample.Check(t, err)
	f, err := os.Create(filepath.Join(t.TempDir(), "image"))
	sample.Check(t, err)
	defer f.Close()
	garbage := bytes.Repeat([]byte("\xa5\x81garbage"), 1<<17)
	for offset := int64(0); offset < min(l.Size(), 48<<20); offset += int64(len(garbage)) {
		_, err := f.Write(garbage)
		sample.Check(t, err)
	}
	sample.Check(t, f.Truncate(l.Size()))
	write(t, l, f)
	if info, _ := f.Stat(); info.Size() != l.Size() {
		t.Fatalf("it wrote up to %d, in a filesystem of %d bytes", info.Size(), l.Size())
	}
	fsck(t, f.Name())
	return f.Name()
}

func runTool(t *testing.T, name string, args ...string) string {
	t.Helper()
	need.Tools(t, name)
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Env = append(cmd.Environ(), "LC_ALL=C", "DEBUGFS_PAGER=__none__")
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%.3000s", cmd, err, out)
	}
	return string(out)
}

// fsck fails on any complaint of e2fsck, since e2fsck exits with 0 after some complaints.
func fsck(t *testing.T, image string, args ...string) {
	t.Helper()
	said := runTool(t, "e2fsck", append(args, "-fn", image)...)
	if !regexp.MustCompile(`^e2fsck .*\n(Pass .*\n)+.* blocks\n$`).MatchString(said) {
		t.Fatalf("%.3000s", said)
	}
}

// debugfs returns what a command prints, with single blanks between the words.
func debugfs(t *testing.T, image, command string) string {
	t.Helper()
	return strings.Join(strings.Fields(runTool(t, "debugfs", "-R", command, image)), " ")
}

func wantIn(t *testing.T, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("want %q in %.1500q", want, got)
	}
}

// A header is what dumpe2fs says of a superblock.
type header map[string]string

func readHeader(t *testing.T, image string) header {
	t.Helper()
	h := header{}
	for line := range strings.Lines(runTool(t, "dumpe2fs", "-h", image)) {
		name, value, _ := strings.Cut(line, ":")
		h[name] = strings.TrimSpace(value)
	}
	return h
}

func (h header) number(t *testing.T, name string) int64 {
	t.Helper()
	n, err := strconv.ParseInt(h[name], 10, 64)
	sample.Check(t, err)
	return n
}

// tryMount calls use while a process in a private mount namespace has the image
// mounted. It returns false if the kernel refuses the image.
func tryMount(t *testing.T, image, options string, use func(dir string)) bool {
	t.Helper()
	need.Tools(t, "root", "unshare", "mount", "umount")
	if _, err := os.Stat("/dev/loop-control"); err != nil {
		need.SkipOrFail(t, "loop devices")
	}
	// With noinit_itable, the garbage stays in the unused parts of the inode tables.
	// The mount can be busy for a moment: a process that a parallel test starts shares the open files of this
	// process until it calls exec.
	const script = `mount -t ext4 -o "loop,noinit_itable,$3" "$1" "$2"; echo; read _ || true
		for _ in $(seq 100); do umount "$2" && exit; sleep 0.1; done; exit 1`
	point := t.TempDir()
	cmd := exec.CommandContext(t.Context(), "unshare", "--mount", "sh", "-ec", script, "-", image, point, options)
	cmd.Stderr = t.Output()
	release, err := cmd.StdinPipe()
	sample.Check(t, err)
	ready, err := cmd.StdoutPipe()
	sample.Check(t, err)
	sample.Check(t, cmd.Start())
	if _, err := bufio.NewReader(ready).ReadByte(); err != nil {
		_ = cmd.Wait() // The mount command has already printed the reason.
		return false
	}
	defer func() { sample.Check(t, errors.Join(release.Close(), cmd.Wait())) }()
	use(fmt.Sprintf("/proc/%d/root%s", cmd.Process.Pid, point))
	return true
}

func mustMount(t *testing.T, image, options string, use func(dir string)) {
	t.Helper()
	if !tryMount(t, image, options, use) {
		t.Fatal("the kernel does not mount the image")
	}
}

// readBack has the kernel look up and read every entry.
func readBack(t *testing.T, image string, root *tree.Node) {
	t.Helper()
	mustMount(t, image, "ro", func(dir string) {
		got := sample.DescribeDir(t, dir)
		if root.Child(lostFound) == nil {
			delete(got, lostFound)
		}
		want := sample.Describe(t, root)
		if len(got) != len(want) {
			t.Fatalf("the kernel finds %d entries of %d", len(got), len(want))
		}
		for path, entry := range want {
			if fmt.Sprint(entry) != fmt.Sprint(got[path]) { // This is much faster than cmp.Diff.
				t.Fatalf("%q: %s", path, cmp.Diff(entry, got[path]))
			}
		}
	})
}

// grow enlarges a filesystem with resize2fs, and then checks it.
func grow(t *testing.T, image string, size int64, fsckArgs ...string) {
	t.Helper()
	sample.Check(t, os.Truncate(image, size))
	runTool(t, "resize2fs", "-f", image)
	fsck(t, image, fsckArgs...)
}
