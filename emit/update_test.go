package emit_test

import (
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// readLocated returns the tree of dir. Its contents are read from dir only when they are needed.
func readLocated(t *testing.T, dir string) *tree.Node {
	t.Helper()
	tr := tree.New(func(in *tree.Inode) (*tree.Content, error) { return infile.HostContent(in.Source) })
	var err error
	tr.Root, err = infile.ReadHost(t.Context(), dir, infile.HostOptions{})
	sample.Check(t, err)
	sample.Check(t, tr.LocateAll(t.Context()))
	return tr.Root
}

func TestUpdateSplitsAndJoinsHardLinks(t *testing.T) {
	need.Root(t)
	for seed := range 30 {
		r, dir := sample.Rand(seed), t.TempDir()
		first := sample.Tree(r, 30, 64)
		sample.AddACLs(r, first)
		sample.Check(t, emit.Update(t.Context(), dir, tree.NewRoot(), first, func(message string) { t.Error(message) }))
		before, after := readLocated(t, dir), readLocated(t, dir)
		files := slices.DeleteFunc(slices.Collect(after.All()), func(n *tree.Node) bool { return n.Kind != tree.File })
		for i := range 6 {
			switch n := sample.Pick(r, files...); r.IntN(3) {
			case 0:
				n.Inode = n.Clone()
				n.UID++
			case 1:
				n.Inode = sample.Pick(r, files...).Inode
			default:
				sample.Pick(r, files...).Parent().Link(fmt.Sprint(sample.Pick(r, "!", "~"), i), n.Inode)
			}
		}
		want := sample.Describe(t, after)
		sample.Check(t, emit.Update(t.Context(), dir, before, after, func(message string) { t.Error(message) }))
		if diff := cmp.Diff(want, sample.DescribeDir(t, dir)); diff != "" {
			t.Errorf("seed %d (-want +got):\n%s", seed, diff)
		}
	}
}

func TestUpdateReadsMovedFilesFromReplacedPaths(t *testing.T) {
	dir := t.TempDir()
	sample.Check(t, os.Mkdir(dir+"/a", 0o755))
	sample.Check(t, os.WriteFile(dir+"/a/inner", []byte("one"), 0o644))
	sample.Check(t, os.WriteFile(dir+"/b", []byte("two"), 0o644))
	sample.Check(t, os.WriteFile(dir+"/c", []byte("six"), 0o644))
	before, after := readLocated(t, dir), readLocated(t, dir)
	// The file b becomes a, c becomes b, and the directory a becomes c.
	after.Adopt("spare", after.Child("a"))
	after.Adopt("a", after.Child("b"))
	after.Adopt("b", after.Child("c"))
	after.Adopt("c", after.Child("spare"))

	want := sample.Describe(t, after)
	sample.Check(t, emit.Update(t.Context(), dir, before, after, func(message string) { t.Error(message) }))
	if diff := cmp.Diff(want, sample.DescribeDir(t, dir)); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestFailedUpdateRemovesNothing(t *testing.T) {
	dir := t.TempDir()
	sample.Check(t, os.WriteFile(dir+"/dropped", []byte("text"), 0o644))
	sample.Check(t, os.WriteFile(dir+"/replaced", []byte("text"), 0o644))
	oldTree := readLocated(t, dir)
	newTree := tree.NewRoot()
	newTree.Link("replaced", &tree.Inode{Kind: tree.Symlink, Source: "dropped"})
	newTree.Link(strings.Repeat("z", 400), &tree.Inode{Kind: tree.Symlink, Source: "dropped"})
	if err := emit.Update(t.Context(), dir, oldTree, newTree, func(string) {}); err == nil {
		t.Fatal("a name of 400 bytes was made")
	}

	entries, err := os.ReadDir(dir)
	sample.Check(t, err)
	var got []string
	for _, e := range entries {
		got = append(got, fs.FormatDirEntry(e))
	}
	if diff := cmp.Diff([]string{"- dropped", "- replaced"}, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}
