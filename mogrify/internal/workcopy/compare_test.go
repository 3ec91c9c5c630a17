package workcopy

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/transform/tree"
)

func TestReusedInodeNumberOfAnotherKindIsAReplacement(t *testing.T) {
	snapshotOf := func(kind tree.Kind) *snapshot {
		root := tree.NewRoot()
		n := root.Link("a", &tree.Inode{Kind: kind})
		return &snapshot{root: root, ids: map[*tree.Inode]inodeID{root.Inode: {number: 2}, n.Inode: {number: 12}}}
	}
	changes := compare(snapshotOf(tree.Fifo), snapshotOf(tree.Symlink))
	if diff := cmp.Diff([]string{"a"}, changes.Removed); diff != "" {
		t.Errorf("removed (-want +got):\n%s", diff)
	}
	if diff := cmp.Diff([]Name{{"a", 0}}, changes.Added); diff != "" {
		t.Errorf("added (-want +got):\n%s", diff)
	}
}
