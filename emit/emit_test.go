package emit_test

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"mogrify/emit"
	"mogrify/emit/internal/acl"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// seeds returns how many cases a property test tries.
func seeds(all int) int {
	if testing.Short() {
		return max(all/5, 1)
	}
	return all
}

// write writes root to a new output of that name.
func write(t *testing.T, root *tree.Node, name string, o emit.Options) (path string, summary emit.Summary) {
	t.Helper()
	path = t.TempDir() + "/" + name
	staged, err := emit.Stage(t.Context(), root, emit.Output{Path: path}, o)
	sample.Check(t, err)
	sample.Check(t, staged.Commit())
	return path, staged.Summary
}

func image(t *testing.T, root *tree.Node, name string, o emit.Options) []byte {
	t.Helper()
	path, _ := write(t, root, name, o)
	data, err := os.ReadFile(path)
	sample.Check(t, err)
	return data
}

func run(t *testing.T, dir string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// holds checks that dir has the same entries as root, apart from the fields named in except.
func holds(t *testing.T, dir string, root *tree.Node, except ...string) {
	t.Helper()
	ignored := cmpopts.IgnoreFields(sample.Entry{}, except...)
	if diff := cmp.Diff(sample.Describe(t, root), sample.DescribeDir(t, dir), ignored); diff != "" {
		t.Errorf("read back (-want +got):\n%s", diff)
	}
}

func file(root *tree.Node, path string, data []byte) *tree.Node {
	dir, name := filepath.Split(path)
	in := &tree.Inode{Kind: tree.File, Mode: 0o644}
	sample.SetContent(in, data)
	n := root.Descend(dir).Link(name, in)
	for up := n; up != nil; up = up.Parent() {
		up.Time = 1
	}
	return n
}

func TestTarReadBack(t *testing.T) {
	need.Tools(t, "root", "tar", "gzip", "zstd", "xz")
	for seed := range seeds(16) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			r, dir := sample.Rand(seed), t.TempDir()
			root := sample.Tree(r, 60, 4096)
			path, _ := write(t, root, "a.tar"+[]string{"", ".gz", ".zst", ".xz"}[seed%4],
				emit.Options{Portable: seed/4%2 == 1})
			run(t, dir, "tar", "--xattrs", "--xattrs-include=*", "--numeric-owner", "-xpf", path)
			// GNU tar sets a directory's time before it makes the symlinks that point outside the tree.
			for path, n := range root.Paths() {
				if n.Kind == tree.Dir {
					run(t, dir, "touch", "-d", fmt.Sprint("@", n.Time), "./"+path)
				}
			}
			holds(t, dir, root)
		})
	}
}

func TestCpioReadBack(t *testing.T) {
	need.Tools(t, "root", "cpio")
	for seed := range seeds(8) {
		root, dir := sample.Tree(sample.Rand(seed), 60, 4096), t.TempDir()
		path, _ := write(t, root, "a.cpio", emit.Options{})
		run(t, dir, "cpio", "--quiet", "-im", "-F", path)
		want, got := sample.Describe(t, root), sample.DescribeDir(t, dir)
		for path, e := range want { // GNU cpio restores the times of files only
			e.Xattrs = map[string]string{}
			if tree.Kind(e.Mode>>12) != tree.File {
				e.Time = got[path].Time
			}
			want[path] = e
		}
		delete(want, ".")
		delete(got, ".")
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("seed %d (-want +got):\n%s", seed, diff)
		}
	}
}

func TestDirectoryReadBack(t *testing.T) {
	need.Root(t)
	for seed := range seeds(10) {
		root := sample.Tree(sample.Rand(seed), 80, 4096)
		path, _ := write(t, root, "dir/", emit.Options{})
		holds(t, path, root)
	}
}

func TestBytesIgnoreJobs(t *testing.T) {
	root := sample.Tree(sample.Rand(1), 100, 8192)
	file(root, "large", bytes.Repeat(sample.Bytes(sample.Rand(2), 100<<10, 1000), 100)) // several parts of each stream
	for _, name := range []string{"a.sqfs", "a.tar.gz", "a.tar.zst", "a.cpio.xz"} {
		for _, portable := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ",portable=", portable), func(t *testing.T) {
				if testing.Short() && portable {
					t.Skip("slow under the race detector")
				}
				with := func(jobs int) []byte {
					return image(t, root, name, emit.Options{Jobs: jobs, Portable: portable, Level: 1})
				}
				if one := with(1); !bytes.Equal(one, with(2)) || !bytes.Equal(one, with(7)) {
					t.Error("the bytes depend on the number of jobs")
				}
			})
		}
	}
}

func TestFormatLimits(t *testing.T) {
	for _, test := range []struct {
		output, want string
		change       func(n *tree.Node)
	}{
		{"a.sqfs", "names of up to 256 bytes", func(n *tree.Node) { n.Parent().Adopt(strings.Repeat("x", 257), n) }},
		{"a.sqfs", "times from 1970 to 2106", func(n *tree.Node) { n.Time = -1 }},
		{"a.sqfs", "times from 1970 to 2106", func(n *tree.Node) { n.Time = 1 << 32 }},
		{"a.sqfs", "majors below 4096", func(n *tree.Node) { n.Kind, n.Major = tree.Char, 4096 }},
		{"a.sqfs", "link targets of up to", func(n *tree.Node) { n.Kind, n.Source = tree.Symlink, strings.Repeat("x", 5000) }},
		{"a.sqfs", "its value over 65536", func(n *tree.Node) { n.SetXattr("user.a", strings.Repeat("x", 70000)) }},
		{"a.sqfs", "only 65535 different owners", func(n *tree.Node) {
			for id := range uint32(1 << 16) {
				n.Parent().Link(fmt.Sprint(id), &tree.Inode{Kind: tree.Fifo, UID: id})
			}
		}},
		{"a.erofs", "needs exactly one entry", func(n *tree.Node) {
			withoutOthers, _ := acl.Parse("u::rw,u:7:r,g::r,m::r", nil)
			n.SetXattr(acl.Access, withoutOthers.Encode())
		}},
		{"a.cpio", "times from 1970 to 2106", func(n *tree.Node) { n.Time = -1 }},
		{"a.cpio", "files under 4 GiB", func(n *tree.Node) { n.Content = tree.SectionContent(nil, 0, 1<<32) }},
		{"a.tar", "cut short", func(n *tree.Node) { n.Content = tree.SectionContent(strings.NewReader("x"), 0, 2) }},
		{"a.sqfs", "cut short", func(n *tree.Node) { n.Content = tree.SectionContent(strings.NewReader("x"), 0, 1<<20) }},
		{"dir/", "file name too long", func(n *tree.Node) { n.Parent().Adopt(strings.Repeat("x", 257), n) }},
	} {
		root, dir := tree.NewRoot(), t.TempDir()
		test.change(file(root, "place/name", nil))
		_, err := emit.Stage(t.Context(), root, emit.Output{Path: dir + "/" + test.output}, emit.Options{})
		if err == nil || !strings.Contains(err.Error(), test.want) || !strings.Contains(err.Error(), `"place/`) {
			t.Errorf("%s: got %v, want the path and %q", test.output, err, test.want)
		}
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			t.Errorf("%s: %v is left", test.output, left)
		}
	}
}

func TestBadOptions(t *testing.T) {
	for _, test := range []struct {
		output string
		o      emit.Options
		want   string
	}{
		{"a.zip", emit.Options{}, "does not select a type"},
		{"a.sqfs", emit.Options{Compression: "zsdt"}, `did you mean "zstd"`},
		{"a.sqfs", emit.Options{Level: 13}, "from 1 to 12"},
		{"a.sqfs", emit.Options{BlockSize: 5000}, "power of two"},
		{"a.sqfs", emit.Options{BlockSize: 2 << 20}, "4K to 1M"},
		{"a.sqfs", emit.Options{Tuning: []string{"no-fragment"}}, `did you mean "no-fragments"`},
		{"a.sqfs", emit.Options{Tuning: []string{"hc"}}, "option of lz4"},
		{"a.sqfs", emit.Options{Tuning: []string{"offset"}}, "needs a value"},
		{"a.sqfs", emit.Options{Compression: "xz", Tuning: []string{"bcj=z80"}}, "unknown BCJ filter"},
		{"a.sqfs", emit.Options{Compression: "xz", Tuning: []string{"dict-size=1M"}}, "between 8K and the block size"},
		{"-", emit.Options{Compression: "lz4"}, "lz4 cannot compress this type"},
	} {
		err := emit.Check(emit.Output{Path: test.output}, test.o)
		if _, ok := errors.AsType[*emit.UsageError](err); !ok || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s with %+v: got %v, want a usage error with %q", test.output, test.o, err, test.want)
		}
	}
}

// A brokenBuild is a pipe, and a payload that fails once the pipe has some bytes.
type brokenBuild struct {
	bytes.Buffer
	written chan struct{}
}

func (b *brokenBuild) Write(p []byte) (int, error) {
	if b.Len() == 0 {
		close(b.written)
	}
	return b.Buffer.Write(p)
}

func (b *brokenBuild) ReadAt([]byte, int64) (int, error) {
	<-b.written
	return 0, errors.New("unreadable")
}

// A plain tar on a pipe is cut where its buffer was last flushed, which may be
// between two members.
func TestFailedTarIsNotWhole(t *testing.T) {
	root := tree.NewRoot()
	for i := range 1000 {
		file(root, fmt.Sprint(1000+i), nil)
	}
	pipe := brokenBuild{written: make(chan struct{})}
	file(root, "last", nil).Content = tree.SectionContent(&pipe, 0, 1)
	_, stageErr := emit.Stage(t.Context(), root, emit.Output{Path: "-"}, emit.Options{Stdout: &pipe})
	if stageErr == nil || pipe.Len() == 0 {
		t.Fatalf("wrote %d bytes, with the error %v", pipe.Len(), stageErr)
	}
	var err error
	for members := tar.NewReader(&pipe); err == nil; {
		_, err = members.Next()
	}
	if errors.Is(err, io.EOF) {
		t.Error("a reader takes it for whole")
	}
}
