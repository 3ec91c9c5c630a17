package oci

import (
	"context"
	"path"
	"slices"
	"sync"

	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// A Base is an image whose layers another starts with.
type Base struct {
	name     string
	digest   digest     // of its manifest, or ""
	root     *tree.Node // what the layers give; no rule ever changes it
	platform platform
	layers   []baseLayer
	history  []step
	latest   int64 // a later time counts as this

	spool  spool
	stop   context.CancelFunc // ends the checks and the unpacking of the layers
	checks sync.WaitGroup

	stored    object // the configuration with all its fields, known or not
	described object // the configuration as far as the set lines of the base give it
	listedAs  object // the platform as an index states it
}

// A storedLayer is one in an image that is read.
type storedLayer struct {
	descriptor
	name   string
	diffID digest
	file   *input.File
}

// Clamp takes the times in the base as no later than epoch, as those of the tree
// are. Otherwise every entry that was clamped would be written again.
func (b *Base) Clamp(epoch int64) { b.latest = epoch }

// SameTime reports whether old, in the base, can stand for in as far as the time goes.
func (b *Base) SameTime(in, old *tree.Inode) bool {
	return in.Time == min(old.Time, b.latest) || in.Implied && old.Implied
}

func countEntries(root *tree.Node) (count int) {
	for range root.All() {
		count++
	}
	return count
}

// snapshot returns a copy of a tree that shares only the contents.
func snapshot(root *tree.Node) *tree.Node {
	clones := make(map[*tree.Inode]*tree.Inode, countEntries(root))
	dirs := map[*tree.Node]*tree.Node{root: {Inode: root.Clone()}}
	for n := range root.All() {
		if n == root {
			continue
		}
		if clones[n.Inode] == nil {
			clones[n.Inode] = n.Clone()
		}
		clone := dirs[n.Parent()].Link(n.Name(), clones[n.Inode])
		if n.Kind == tree.Dir {
			dirs[n] = clone
		}
	}
	return dirs[root]
}

// A change is an entry to write, or else a name to hide in that directory.
type change struct {
	entry
	hidden string
	isNew  bool // the base has nothing at the path
}

func (c *change) layerName() string {
	if c.hidden != "" {
		return ""
	}
	return c.node.Attr(layerAttr)
}

// A comparison finds how a tree differs from a base.
type comparison struct {
	changes []change
	// was has, for each inode of the tree, the one that all its names have in the
	// base, or nil if there is no such inode.
	was map[*tree.Inode]*tree.Inode
}

// findChanges returns them in the order of a walk. Without a base, every entry is one.
func findChanges(ctx context.Context, root *tree.Node, base *Base) ([]change, error) {
	count := countEntries(root)
	c := &comparison{changes: make([]change, 0, count), was: map[*tree.Inode]*tree.Inode{}}
	if base == nil {
		c.walk(".", root, nil)
		return c.changes, nil
	}
	c.was = make(map[*tree.Inode]*tree.Inode, count)
	c.walk(".", root, base.root)
	kept := make(map[*tree.Inode]bool, count)
	taken := make(map[*tree.Inode]bool, count) // one inode of the base cannot stand for two
	for n := range root.Inodes() {
		old := c.was[n.Inode]
		if old == nil || taken[old] || !sameMetadata(n.Inode, old) || !base.SameTime(n.Inode, old) {
			continue
		}
		same, err := sameContent(ctx, n.Inode, old)
		if err != nil {
			return nil, n.Errorf("%w", err)
		}
		kept[n.Inode], taken[old] = same, same
	}
	return slices.DeleteFunc(c.changes, func(c change) bool { return c.hidden == "" && kept[c.node.Inode] }), nil
}

// walk lists n and all below it as changed. Old has its place in the base, or is nil.
func (c *comparison) walk(where string, n, old *tree.Node) {
	c.changes = append(c.changes, change{entry: entry{where, n}, isNew: old == nil})
	var was *tree.Inode
	if old != nil {
		was = old.Inode
	}
	if earlier, seen := c.was[n.Inode]; seen && earlier != was {
		was = nil
	}
	if old != nil || n.Links > 1 {
		c.was[n.Inode] = was
	}
	if n.Kind != tree.Dir {
		return
	}
	if old == nil {
		old = new(tree.Node)
	}
	for _, gone := range old.Children() {
		if now := n.Child(gone.Name()); now == nil || now.Kind == tree.Socket {
			c.changes = append(c.changes, change{entry: entry{where, n}, hidden: gone.Name()})
		}
	}
	for _, child := range n.Children() {
		if child.Kind != tree.Socket {
			c.walk(path.Join(where, child.Name()), child, old.Child(child.Name()))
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
