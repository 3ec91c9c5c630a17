package workcopy

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// Apply makes the changes to root, which must not have changed since [List] described it.
// New inodes get the position pos, and the digests of new contents are added to digests.
// The result has the tree's inode for each element of c.Inodes.
func (c *Changes) Apply(root *tree.Node, pos lexer.Position, digests Digests) ([]*tree.Inode, error) {
	// First find or make every inode. A new inode may be a copy of the entry that it
	// replaces, and the copy must be made before that entry changes.
	inodes := make([]*tree.Inode, len(c.Inodes))
	for i := range c.Inodes {
		change := &c.Inodes[i]
		old := entryAt(root, change.OldPath)
		switch {
		case old == nil && change.OldPath != "":
			return nil, errNotListed(change.OldPath)
		case change.IsNew:
			inodes[i] = change.newInode(old)
			inodes[i].Pos = pos
		default:
			inodes[i] = old.Inode
		}
	}
	for i, in := range inodes {
		change := &c.Inodes[i]
		change.setProperties(in)
		// Member is the name of a file's new content in the tar, if there is one, and New.Source is the
		// digest of that content. A file that was rewritten with the same bytes keeps its old content.
		if in.Kind != tree.File || change.Member == "" || digests[in.Content] == change.New.Source {
			continue
		}
		stored := entryAt(c.contents, change.Member)
		if stored == nil {
			return nil, errNotListed(change.Member)
		}
		SetContent(in, stored.Inode)
		digests[in.Content] = change.New.Source
	}
	return inodes, c.applyNames(root, inodes)
}

// errNotListed is the error for changes that refer to a path which does not exist.
func errNotListed(name string) error {
	return fmt.Errorf("the changes to the root do not fit the tree at %q", name)
}

// applyNames removes and adds the names. An entry that has moved stays the same node.
func (c *Changes) applyNames(root *tree.Node, inodes []*tree.Inode) error {
	removed := map[*tree.Inode]*tree.Node{}
	// In reverse order, each entry comes before its directory.
	for _, name := range slices.Backward(c.Removed) {
		n := entryAt(root, name)
		if n == nil {
			return errNotListed(name)
		}
		n.Remove()
		removed[n.Inode] = n
	}
	for _, name := range c.Added {
		dir := entryAt(root, path.Dir(name.Path))
		if dir == nil {
			return errNotListed(name.Path)
		}
		in := inodes[name.Inode]
		if n := removed[in]; n != nil {
			dir.Adopt(path.Base(name.Path), n)
			delete(removed, in)
		} else {
			dir.Link(path.Base(name.Path), in)
		}
	}
	return nil
}

// newInode makes the tree's inode for an inode that a program has created. The argument
// old is the entry that had the same path before, or nil.
//
// If old has the same kind, as after sed -i, the result is a copy of old, which setProperties
// then updates. Otherwise the result has its final properties, and inherits from old only
// the attributes that belong to the path, such as the layer.
func (c *InodeChange) newInode(old *tree.Node) *tree.Inode {
	if old != nil && old.Kind == c.New.Kind {
		return old.Clone()
	}
	c.Old = c.New // This leaves nothing for setProperties to change.
	in := c.New.inode()
	if old == nil {
		return in
	}
	for _, attr := range old.Attrs {
		if belongsToPath(attr.Name) {
			in.SetAttr(attr.Name, attr.Value)
		}
	}
	return in
}

// setProperties changes those properties of the inode that differ between the scans before and after the
// programs ran. All other properties keep the tree's values, even if the working copy could not hold them.
func (c *InodeChange) setProperties(in *tree.Inode) {
	from, to := &c.Old, &c.New
	updateIfChanged(&in.Time, from.Time, to.Time)
	before := *in // This copy is for the test of Implied below, which treats the time separately.
	updateIfChanged(&in.Mode, from.Mode, to.Mode)
	updateIfChanged(&in.UID, from.UID, to.UID)
	updateIfChanged(&in.GID, from.GID, to.GID)
	updateIfChanged(&in.Major, from.Major, to.Major)
	updateIfChanged(&in.Minor, from.Minor, to.Minor)
	if in.Kind == tree.Symlink {
		in.Source = to.Source
	}
	// Other inodes may share the array of Attrs, so an append must not write to it.
	in.Attrs = slices.Clip(in.Attrs)
	// An xattr is removed only if the first scan saw it and the second did not.
	in.KeepXattrs(func(name string) bool { return hasXattr(to.Xattrs, name) || !hasXattr(from.Xattrs, name) })
	for _, x := range to.Xattrs {
		if !slices.Contains(from.Xattrs, x) {
			in.SetXattr(x.Name, x.Value)
		}
	}
	// An implied directory exists only to hold its children. It stays implied only if no program has
	// given it a property or a fixed time.
	in.Implied = in.Implied && in.Equal(&before) && in.Time == tree.NoTime
}

func hasXattr(xattrs []tree.Xattr, name string) bool {
	return slices.ContainsFunc(xattrs, func(x tree.Xattr) bool { return x.Name == name })
}

// updateIfChanged sets a field to its value in the second scan, if the two scans differ.
func updateIfChanged[T comparable](field *T, from, to T) {
	if from != to {
		*field = to
	}
}

// belongsToPath reports whether an attribute still applies when an entry of another kind
// takes over the path. Attributes that describe the old inode do not: its content, its xattrs, its
// link target, and how squashfs or EROFS stores it.
func belongsToPath(attr string) bool {
	family, _, _ := strings.Cut(attr, ".")
	return !tree.DescribesContent(attr) && !slices.Contains([]string{"xattr", "squashfs", "erofs", "target"}, family)
}

// SetContent gives the file dest the content of the file src. It also replaces the attributes
// that say where the content is, so that dest's line points to the new content.
func SetContent(dest, src *tree.Inode) {
	dest.Source, dest.Content = src.Source, src.Content
	isOutdated := func(a lexer.Attr) bool { return tree.DescribesContent(a.Name) }
	dest.Attrs = slices.DeleteFunc(slices.Clone(dest.Attrs), isOutdated)
	for _, attr := range src.Attrs {
		if tree.IsContentAttr(attr.Name) {
			dest.SetAttr(attr.Name, attr.Value)
		}
	}
}
