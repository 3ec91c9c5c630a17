package oci

import (
	"context"
	"path"
	"slices"

	"mogrify/transform/tree"
)

// A change is an entry that a new layer must hold, or a name that needs a whiteout.
type change struct {
	layerEntry
	removedName string // This is set only for a whiteout, whose layerEntry is the directory that had the name.
	isNew       bool   // The base has nothing at the path.
}

// layerName returns the layer that the entry asks for by its oci.layer attribute, or "".
func (c *change) layerName() string {
	if c.removedName != "" {
		return ""
	}
	return c.node.Attr(layerAttr)
}

// A comparison finds how a tree differs from a base.
type comparison struct {
	changes []change
	// baseInodes maps an inode of the tree to the inode that all its names have in the base.
	// The value is nil if a name is new, or if the names have different inodes there.
	baseInodes map[*tree.Inode]*tree.Inode
}

// findChanges returns the differences between root and the base, in the order of a walk.
// Without a base, every entry is a change.
//
// It first lists every entry, and then drops those whose inode the base already has. The decision
// is made for an inode and not for a name, because a hard link cannot cross layers: if one name
// must be written again, so must all the others.
func findChanges(ctx context.Context, root *tree.Node, base *Base) ([]change, error) {
	count := countEntries(root)
	c := &comparison{changes: make([]change, 0, count), baseInodes: map[*tree.Inode]*tree.Inode{}}
	if base == nil {
		c.walk(".", root, nil)
		return c.changes, nil
	}
	c.baseInodes = make(map[*tree.Inode]*tree.Inode, count)
	c.walk(".", root, base.root)
	kept := make(map[*tree.Inode]bool, count)  // the inodes that the base already has, unchanged
	taken := make(map[*tree.Inode]bool, count) // the base's inodes that are matched; each may match only once
	for n := range root.Inodes() {
		old := c.baseInodes[n.Inode]
		if old == nil || taken[old] || !sameMetadata(n.Inode, old) || !base.SameTime(n.Inode, old) {
			continue
		}
		same, err := sameContent(ctx, n.Inode, old)
		if err != nil {
			return nil, n.Errorf("%w", err)
		}
		kept[n.Inode] = same
		taken[old] = same
	}
	return slices.DeleteFunc(c.changes, func(c change) bool { return c.removedName == "" && kept[c.node.Inode] }), nil
}

// walk lists n and everything below it as changed, and adds whiteouts for the names that are gone.
// entryPath is the path of n, and old is the entry at that path in the base, or nil. A socket
// counts as gone, since no layer can hold it.
func (c *comparison) walk(entryPath string, n, old *tree.Node) {
	c.changes = append(c.changes, change{layerEntry: layerEntry{entryPath, n}, isNew: old == nil})
	var baseInode *tree.Inode
	if old != nil {
		baseInode = old.Inode
	}
	if earlier, seen := c.baseInodes[n.Inode]; seen && earlier != baseInode {
		baseInode = nil
	}
	// A new inode with a single name needs no record, since a missing key also reads as nil.
	if old != nil || n.Links > 1 {
		c.baseInodes[n.Inode] = baseInode
	}
	if n.Kind != tree.Dir {
		return
	}
	if old == nil {
		old = new(tree.Node) // An empty directory stands in for the missing one.
	}
	for _, gone := range old.Children() {
		if now := n.Child(gone.Name()); now == nil || now.Kind == tree.Socket {
			c.changes = append(c.changes, change{layerEntry: layerEntry{entryPath, n}, removedName: gone.Name()})
		}
	}
	for _, child := range n.Children() {
		if child.Kind != tree.Socket {
			c.walk(path.Join(entryPath, child.Name()), child, old.Child(child.Name()))
		}
	}
}

func sameMetadata(in, old *tree.Inode) bool {
	return in.Kind == old.Kind && in.Mode == old.Mode && in.UID == old.UID && in.GID == old.GID &&
		in.Major == old.Major && in.Minor == old.Minor &&
		(in.Kind != tree.Symlink || in.Source == old.Source) &&
		slices.Equal(in.Xattrs(), old.Xattrs())
}

func sameContent(ctx context.Context, in, old *tree.Inode) (bool, error) {
	if in.Kind != tree.File {
		return true, nil
	}
	return in.Content.Equal(ctx, old.Content)
}
