package workcopy

import (
	"path"
	"reflect"
	"strings"

	"mogrify/transform/tree"
)

// A comparison is the state of [compare].
type comparison struct {
	Changes
	before, after *snapshot
	oldNodes      map[inodeID]*tree.Node // one name of each inode in the first scan
	index         map[*tree.Inode]int    // the index in Inodes of each recorded inode of the second scan
}

// compare returns the difference between two scans of a directory.
//
// It walks both scans together. Where a path leads to the same inode in both, only the
// properties can have changed. Anywhere else, the old entry and all below it count as removed,
// and the new entry and all below it count as added. An added name whose inode is in the first
// scan is the result of a rename or a hard link. Such an inode keeps its attributes in the tree,
// and its content is stored only if the content has changed.
func compare(before, after *snapshot) *Changes {
	c := &comparison{before: before, after: after, oldNodes: map[inodeID]*tree.Node{}, index: map[*tree.Inode]int{}}
	c.contents = tree.NewRoot()
	for n := range before.root.Inodes() {
		c.oldNodes[before.ids[n.Inode]] = n
	}
	c.compareEntry(".", before.root, after.root)
	return &c.Changes
}

// compareEntry compares the entries old and n, which the two scans have at the given path.
// Either may be nil. Their parent directory is the same inode in both scans.
func (c *comparison) compareEntry(name string, old, n *tree.Node) {
	// On a filesystem without birth times, a new inode of another kind can have the ID of a removed inode.
	if old == nil || n == nil || c.before.ids[old.Inode] != c.after.ids[n.Inode] || old.Kind != n.Kind {
		c.remove(name, old)
		c.add(name, n)
		return
	}
	if !reflect.DeepEqual(statOf(old.Inode), statOf(n.Inode)) {
		c.recordInode(name, n)
	}
	for _, child := range old.Children() {
		if n.Child(child.Name()) == nil {
			c.remove(path.Join(name, child.Name()), child)
		}
	}
	for _, child := range n.Children() {
		c.compareEntry(path.Join(name, child.Name()), old.Child(child.Name()), child)
	}
}

// remove records that the entry old, which was at the given path, is gone with all below it.
func (c *comparison) remove(name string, old *tree.Node) {
	if old == nil {
		return
	}
	for below := range old.Paths() {
		c.Removed = append(c.Removed, path.Join(name, below))
	}
}

// add records that the entry top has appeared at the given path, with all below it.
func (c *comparison) add(name string, top *tree.Node) {
	if top == nil {
		return
	}
	for below, n := range top.Paths() {
		added := path.Join(name, below)
		i := c.recordInode(added, n)
		c.Added = append(c.Added, Name{added, i})

		// A new inode inherits attributes from the first entry that it replaces, so record that entry.
		change := &c.Inodes[i]
		replaced := entryAt(c.before.root, added)
		if change.OldPath == "" && replaced != nil {
			change.OldPath = added
			change.Old = statOf(replaced.Inode)
		}
	}
}

// recordInode adds an [InodeChange] for the inode of n, unless there is one already, and
// returns its index. A new or changed content is stored in the tar under the given name.
func (c *comparison) recordInode(name string, n *tree.Node) int {
	if i, ok := c.index[n.Inode]; ok {
		return i
	}
	change := InodeChange{IsNew: true, New: statOf(n.Inode)}
	if old := c.oldNodes[c.after.ids[n.Inode]]; old != nil && old.Kind == n.Kind {
		change.IsNew = false
		change.OldPath = old.Path()
		change.Old = statOf(old.Inode)
	}
	// In a scan, the Source of a file is the digest of its content.
	if n.Kind == tree.File && (change.IsNew || change.Old.Source != change.New.Source) {
		change.Member = name
		c.contents.Descend(path.Dir(name)).Link(n.Name(), fileMember(n.Content))
	}
	c.index[n.Inode] = len(c.Inodes)
	c.Inodes = append(c.Inodes, change)
	return len(c.Inodes) - 1
}

// entryAt returns the entry at a clean path below n, or nil. It follows no symbolic link.
func entryAt(n *tree.Node, name string) *tree.Node {
	if name == "." {
		return n
	}
	for part := range strings.SplitSeq(name, "/") {
		if n = n.Child(part); n == nil {
			return nil
		}
	}
	return n
}
