package infile_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

func write(t testing.TB, root *tree.Node, name string, o emit.Options) string {
	t.Helper()
	path := t.TempDir() + "/" + name
	staged, err := emit.Stage(t.Context(), root, emit.Output{Path: path}, o)
	sample.Check(t, err)
	sample.Check(t, staged.Commit())
	return path
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	sample.Check(t, err)
	return data
}

func read(t testing.TB, path string) *tree.Node {
	t.Helper()
	images := new(infile.Set)
	t.Cleanup(images.Close)
	img, err := images.Read(t.Context(), path, infile.Options{})
	sample.Check(t, err)
	return img.Root
}

func shell(t testing.TB, dir, script string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", append([]string{"-ec", script, "sh"}, args...)...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s %q: %v\n%s", script, args, err, out)
	}
}

func checkEntries(t *testing.T, want, got map[string]sample.Entry, except ...string) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.IgnoreFields(sample.Entry{}, except...)); diff != "" {
		t.Errorf("read back (-want +got):\n%s", diff)
	}
}

// Every image that emit writes can be read back, from a file and from a pipe.
func TestRoundTrip(t *testing.T) {
	names := []string{"a.sqfs", "a.tar", "a.tar.gz", "a.tar.zst", "a.tar.xz",
		"a.cpio", "a.cpio.gz", "a.cpio.zst", "a.cpio.xz", "a.cpio.lz4"}
	for seed := range 2 * len(names) {
		name := names[seed%len(names)]
		t.Run(fmt.Sprint(seed, name), func(t *testing.T) {
			t.Parallel()
			root := sample.Tree(sample.Rand(seed), 60, 4096)
			path := write(t, root, name,
				emit.Options{BlockSize: 4096, Level: 1, Portable: seed >= len(names), Verify: true})
			var except []string
			if strings.Contains(name, "cpio") {
				except = []string{"Xattrs"}
			}
			checkEntries(t, sample.Describe(t, root), sample.Describe(t, read(t, path)), except...)

			var images infile.Set
			defer images.Close()
			img, err := images.ReadStream(t.Context(), bytes.NewReader(readFile(t, path)),
				infile.Options{Ref: infile.Ref{Name: "pipe"}})
			sample.Check(t, err)
			checkEntries(t, sample.Describe(t, root), sample.Describe(t, img.Root), except...)
		})
	}
}

// Each script packs the working directory as $1.
func TestOtherWriters(t *testing.T) {
	need.Tools(t, "root", "mksquashfs", "gensquashfs", "tar", "bsdtar", "cpio", "bzip2", "lz4", "lzop")
	const mksquashfs = `mksquashfs . "$1" -quiet -no-progress -b 4K `
	for seed, test := range []struct {
		script string
		except []string
	}{
		{script: mksquashfs},
		{script: mksquashfs + "-comp xz -Xbcj x86,arm -b 8K"},
		{script: mksquashfs + "-comp lzma"},
		{script: mksquashfs + "-comp lzo -always-use-fragments"},
		{script: mksquashfs + "-comp lz4 -Xhc -no-fragments"},
		{script: mksquashfs + "-comp zstd -no-sparse -no-duplicates -no-exports"},
		{script: mksquashfs + "-noI -noD -noF -noX -nopad"},
		{script: `tar --xattrs --xattrs-include='*' --sparse -cjf "$1" .`},
		{script: `tar --format=gnu --sparse -cf "$1" .`, except: []string{"Xattrs"}},
		{script: `bsdtar --format=pax -czf - . | cat > "$1"`},
		{script: `find . -print0 | cpio -0 --quiet -o -H crc | lz4 -l > "$1"`, except: []string{"Xattrs"}},
		{script: `bsdtar --format=newc -cf - . | xz --check=crc32 > "$1"`, except: []string{"Xattrs"}},
	} {
		t.Run(test.script, func(t *testing.T) {
			t.Parallel()
			dir := write(t, sample.Tree(sample.Rand(seed), 80, 4096), "root/", emit.Options{})
			path := filepath.Join(t.TempDir(), "image")
			shell(t, dir, test.script, path)
			checkEntries(t, sample.DescribeDir(t, dir), sample.Describe(t, read(t, path)), test.except...)
		})
	}
}

// Go's own test tars come from many writers and dialects. If GNU tar unpacks a tar
// without complaint, reading that tar gives the same entries.
func TestTarsOfGo(t *testing.T) {
	need.Tools(t, "root", "tar", "go")
	goroot, err := exec.CommandContext(t.Context(), "go", "env", "GOROOT").Output()
	sample.Check(t, err)
	paths, _ := filepath.Glob(strings.TrimSpace(string(goroot)) + "/src/archive/tar/testdata/*.tar")
	compared := 0
	for _, path := range paths {
		dir := t.TempDir()
		if strings.Contains(path, "big") || strings.Contains(path, "sparse") && !strings.Contains(path, "formats") {
			continue // too large to hash
		}
		damaged := []string{"pax-bad-mtime-file.tar", "pax-nul-path.tar", "pax-path-hdr.tar"}
		if slices.Contains(damaged, filepath.Base(path)) {
			continue // damaged in ways that GNU tar guesses at, and that we refuse
		}
		out, err := exec.CommandContext(t.Context(), "tar", "--numeric-owner",
			"--warning=no-timestamp", "-C", dir, "-xpf", path).CombinedOutput()
		if err != nil || len(out) > 0 {
			continue
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			want, got := sample.DescribeDir(t, dir), sample.Describe(t, read(t, path))
			for name, e := range want {
				if tree.Kind(e.Mode>>12) == tree.Dir { // The tar may have no member for a directory.
					delete(want, name)
					delete(got, name)
				}
			}
			checkEntries(t, want, got, "Xattrs")
			compared++
		})
	}
	if compared < 15 {
		t.Errorf("only %d of %d tars were compared", compared, len(paths))
	}
}

// After any edit, an image that copies blocks holds the edited tree, and none of
// the bytes of a file that is gone.
func TestEditSquashfs(t *testing.T) {
	need.Tools(t, "root", "unsquashfs")
	for seed := range 24 {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			r := sample.Rand(seed)
			options := func() emit.Options {
				tuning := sample.Pick(r, nil, nil, []string{"tailends"}, []string{"no-fragments"},
					[]string{"no-sparse"}, []string{"no-duplicates"})
				return emit.Options{Compression: "lz4", BlockSize: 4096, Tuning: tuning}
			}
			first := sample.Tree(r, 150, 4096)
			secret := &tree.Inode{Kind: tree.File, Time: 1}
			const text = "Zq8Xw3Kp7Lm2Vn9Rt4Bc" // lz4 finds no match in this text, and stores it unchanged.
			sample.SetContent(secret, append(make([]byte, r.IntN(3)*4096), text...))
			first.Link("secret", secret)
			old := write(t, first, "old.sqfs", options())

			root := read(t, old)
			root.Child("secret").Remove()
			for n := range root.All() {
				switch r.IntN(30) {
				case 0:
					n.Remove()
				case 1:
					n.SetAttr(sample.Pick(r, "squashfs.compress", "squashfs.fragments", "squashfs.tailend"),
						sample.Pick(r, "true", "false"))
				}
			}
			root.Adopt("new", sample.Tree(sample.Rand(seed-r.IntN(2)), 40, 4096))
			root.Adopt("again", read(t, old))
			root.Child("again").Child("secret").Remove()
			edited := write(t, root, "new.sqfs", options())

			dir := filepath.Join(t.TempDir(), "root")
			shell(t, "", `unsquashfs -quiet -no-progress -d "$1" "$2"`, dir, edited)
			checkEntries(t, sample.Describe(t, root), sample.DescribeDir(t, dir))
			if !bytes.Contains(readFile(t, old), []byte(text)) || bytes.Contains(readFile(t, edited), []byte(text)) {
				t.Error("the secret must be in the old image, and not in the new")
			}
		})
	}
}

// An unedited copy of an image keeps the compressed blocks and the shared data, and so has the same size.
func TestCopyKeepsSize(t *testing.T) {
	for seed := range 6 {
		tuning := []string{[]string{"tailends", "no-fragments", "no-exports"}[seed%3]}
		old := write(t, sample.Tree(sample.Rand(seed), 200, 4096), "old.sqfs",
			emit.Options{BlockSize: 4096, Level: 1, Tuning: tuning})
		copied := write(t, read(t, old), "new.sqfs", emit.Options{BlockSize: 4096, Tuning: tuning})
		if want, got := len(readFile(t, old)), len(readFile(t, copied)); got != want {
			t.Errorf("seed %d: the copy has %d bytes, want %d", seed, got, want)
		}
		checkEntries(t, sample.Describe(t, read(t, old)), sample.Describe(t, read(t, copied)))
	}
}
