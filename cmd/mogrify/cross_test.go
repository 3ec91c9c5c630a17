package main

import (
	"bytes"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

var crossFor = flag.Duration("cross", 0, "run TestFeaturesCross with ever new seeds for this long")

// TestFeaturesCross reads a random tree from a random input format, edits the tree, and writes it
// in a random format. The same edits are made by system calls on a real directory, the model. The
// kernel or an outside tool then reads the output, which must equal the model.
func TestFeaturesCross(t *testing.T) {
	need.Tools(t, "root", "unshare", "tar", "cpio", "bsdtar", "mksquashfs", "unsquashfs", "mkfs.erofs", "umoci")
	need.Tools(t, "mke2fs", "e2fsck", "mkfs.vfat", "mcopy", "sfdisk", "qemu-img", "zstd", "xz")
	t.Parallel()
	for _, kind := range emit.Types() {
		if findCrossFormat(kind) == nil {
			t.Errorf("the type %s has no row in crossFormats", kind)
		}
	}
	seeds := 3 * len(crossTypes())
	if testing.Short() {
		seeds = len(crossTypes())
	}
	deadline := time.Now().Add(*crossFor)
	for seed := 0; seed < seeds || time.Now().Before(deadline); seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { cross(t, seed) })
	}
}

// A crossCase is one run of [TestFeaturesCross].
type crossCase struct {
	workDir
	r           *rand.Rand
	in          *crossFormat
	out         *crossFormat
	args        []string        // the inputs, after the first
	lines       bytes.Buffer    // the manifest that makes the edits
	editedPaths map[string]bool // the paths that transforms and entry lines edit; later entry lines avoid them
	nameCount   int             // how many names newName has returned
}

func cross(t *testing.T, seed int) {
	t.Helper()
	kind := crossTypes()[seed%len(crossTypes())]
	c := &crossCase{
		workDir:     workDir{t, t.TempDir()},
		r:           sample.Rand(seed),
		out:         findCrossFormat(kind),
		editedPaths: map[string]bool{},
	}
	c.in = sample.Pick(c.r, slices.DeleteFunc(crossFormats(), func(f *crossFormat) bool { return f.pack == nil })...)
	c.makeModel()
	input := c.in.pack(c)
	usesScript := c.edit()
	output := "out." + kind
	if kind == "dir" {
		output = "out/"
	}
	c.build(input, output, usesScript)

	want, got := sample.DescribeDir(t, c.join("model")), sample.DescribeDir(t, c.out.unpack(c, output)+"/.")
	for _, entries := range []map[string]sample.Entry{want, got} {
		c.out.dropUnsupported(entries)
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s to %s (-model +output):\n%s\nthe edits:\n%s", input, output, diff, &c.lines)
	}
}

// makeModel writes a random tree whose names are valid in both the input and the output format.
func (c *crossCase) makeModel() {
	root := sample.Tree(c.r, 50, 4096)
	sample.AddACLs(c.r, root)
	if c.in.fit != nil {
		c.in.fit(root)
	}
	for _, n := range slices.Collect(root.All()) {
		n.KeepXattrs(c.in.keepsXattr)
		// The transforms of this test match only the names from newName.
		if n != root && (c.out.plainNames || c.in.fit != nil || c.r.IntN(2) == 0) {
			n.Parent().Adopt(c.newName(), n)
		}
		if n.Kind == tree.Symlink { // No edit may leave the model.
			n.Source = "../" + c.newName()
		}
	}
	staged, err := emit.Stage(c.Context(), root, emit.Output{Path: c.join("model") + "/"}, emit.Options{})
	sample.Check(c, err)
	sample.Check(c, staged.Commit())
}

// newName returns an unused file name that every format can store.
func (c *crossCase) newName() string {
	c.nameCount++
	return fmt.Sprint("n", c.nameCount)
}

// build runs mogrify in one of the ways that must all give the same image.
func (c *crossCase) build(input, output string, usesScript bool) {
	if !c.in.isDisk() { // A disk gives its own layout.
		c.lines.WriteString(c.out.lines)
	}
	c.write("edits.p5m", c.lines.String())
	first, stdin := []string{input}, []byte(nil)
	isResolvable := true // whether a later run can open every file that the lines of resolve point to
	switch c.r.IntN(4) {
	case 0:
		first = []string{"-"}
		stdin, _ = c.run(nil, "mogrify", append([]string{"scan", input}, c.in.scanFlags...)...)
	case 1:
		if !strings.HasSuffix(input, "/") {
			first, stdin = []string{"-"}, c.read(input)
			// With a script, --keep writes all files to a tar. The partition lines of a disk still name the pipe.
			isResolvable = usesScript && !c.in.isDisk()
		}
	case 2:
		if c.in.name == "oci" && c.out.name == "oci" {
			first = []string{"--base", input}
			isResolvable = false
		}
	}
	args := slices.Concat([]string{"--allow-exec"}, first, c.args)
	if isResolvable && c.r.IntN(3) == 0 {
		stdin, _ = c.run(stdin, "mogrify", slices.Concat([]string{"resolve", "--keep", "kept.tar"}, args)...)
		args = nil
	}
	args = slices.Concat([]string{"emit", "-o", output}, args, c.out.flags(c.r))
	if c.out.verifies {
		args = append(args, "--verify")
	}
	c.Logf("mogrify %q", args)
	if output == "out/" || c.r.IntN(2) == 0 {
		c.run(stdin, "mogrify", args...)
		return
	}
	c.run(stdin, "mogrify", append(args, "--cache=cache")...)
	cold := c.read(output)
	sample.Check(c, os.Remove(c.join(output)))
	c.run(stdin, "mogrify", append(args, "--cache=cache")...)
	if !bytes.Equal(cold, c.read(output)) {
		c.Error("the warm build differs from the cold one")
	}
}

// dropUnsupported removes the entries and attributes that the format does not store.
func (f *crossFormat) dropUnsupported(entries map[string]sample.Entry) {
	for path, e := range entries {
		maps.DeleteFunc(e.Xattrs, func(name, _ string) bool { return !f.keepsXattr(name) })
		if f.reduce != nil && !f.reduce(path, &e) {
			delete(entries, path)
		} else {
			entries[path] = e
		}
	}
}
