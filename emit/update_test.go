package emit_test

import (
	"bytes"
	"fmt"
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

func TestUpdateSplitsAndJoinsHardLinks(t *testing.T) {
	need.Root(t)
	for seed := range 30 {
		r, dir := sample.Rand(seed), t.TempDir()
		first := sample.Tree(r, 30, 64)
		sample.AddACLs(r, first)
		sample.Check(t, emit.Update(t.Context(), dir, tree.NewRoot(), first, func(message string) { t.Error(message) }))
		read := func() *tree.Node {
			tr := tree.New(func(in *tree.Inode) (*tree.Content, error) {
				data, err := os.ReadFile(in.Source)
				return tree.SectionContent(bytes.NewReader(data), 0, int64(len(data))), err
			})
			var err error
			tr.Root, err = infile.ReadHost(t.Context(), dir, infile.HostOptions{})
			sample.Check(t, err)
			sample.Check(t, tr.LocateAll(t.Context()))
			return tr.Root
		}
		before, after := read(), read()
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
		sample.Check(t, emit.Update(t.Context(), dir, before, after, func(message string) { t.Error(message) }))
		if diff := cmp.Diff(sample.Describe(t, after), sample.DescribeDir(t, dir)); diff != "" {
			t.Errorf("seed %d (-want +got):\n%s", seed, diff)
		}
	}
}

func TestFailedUpdateRemovesNothing(t *testing.T) {
	dir := t.TempDir()
	sample.Check(t, os.WriteFile(dir+"/old", []byte("text"), 0o644))
	oldTree, err := infile.ReadHost(t.Context(), dir, infile.HostOptions{})
	sample.Check(t, err)
	newTree := tree.NewRoot()
	newTree.Link(strings.Repeat("long", 100), &tree.Inode{Kind: tree.Symlink, Source: "old"})
	if err := emit.Update(t.Context(), dir, oldTree, newTree, func(string) {}); err == nil {
		t.Fatal("a name of 400 bytes was made")
	}
	_, err = os.Stat(dir + "/old")
	sample.Check(t, err)
}
