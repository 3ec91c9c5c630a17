package workcopy

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// Apply makes the changes to root, which must be as it was listed for the working copy.
// New inodes get the position pos. Apply returns the inode for each of c.Inodes, and
// adds the digests of new contents.
func (c *Changes) Apply(root *tree.Node, pos lexer.Position, digests Digests) ([]*tree.Inode, error) {
	// New inodes are copied from the entries that they replace before those change.
	inodes := make([]*tree.Inode, len(c.Inodes))
	for i, change := range c.Inodes {
		old := entryAt(root, change.OldPath)
		switch {
		case old == nil && change.OldPath != "":
			return nil, errNotListed(change.OldPath)
		case change.IsNew:
			inodes[i] = c.Inodes[i].newInode(old)
			inodes[i].Pos = pos
		default:
			inodes[i] = old.Inode
		}
	}
	for i, in := range inodes {
		change := &c.Inodes[i]
		change.setProperties(in)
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
	return inodes, c.rename(root, inodes)
}

func errNotListed(name string) error {
	return fmt.Errorf("the changes to the root do not fit the tree at %q", name)
}

// rename removes and adds the names. An entry that has moved stays the same node.
func (c *Changes) rename(root *tree.Node, inodes []*tree.Inode) error {
	removed := map[*tree.Inode]*tree.Node{}
	for _, name := range slices.Backward(c.Removed) { // each entry before its directory
		n := entryAt(root, name)
		if n == nil {
			return errNotListed(name)
		}
		n.Remove()
		removed[n.Inode] = n
	}
	for _, name := range c.Added {
		dir, in := entryAt(root, path.Dir(name.Path)), inodes[name.Inode]
		if dir == nil {
			return errNotListed(name.Path)
		}
		if n := removed[in]; n != nil {
			dir.Adopt(path.Base(name.Path), n)
			delete(removed, in)
		} else {
			dir.Link(path.Base(name.Path), in)
		}
	}
	return nil
}

// newInode returns the inode from which a new one starts. If it replaces an entry of its
// kind, as after sed -i, that is a copy of the entry. Any other entry passes on only the
// attributes that belong to its path, such as its layer.
func (c *InodeChange) newInode(old *tree.Node) *tree.Inode {
	if old != nil && old.Kind == c.New.Kind {
		return old.Clone()
	}
	c.Old = c.New
	in := c.New.inode()
	if old == nil {
		return in
	}
	for _, attr := range old.Attrs {
		family, _, _ := strings.Cut(attr.Name, ".")
		if !describesContent(attr.Name) && !slices.Contains([]string{"xattr", "squashfs", "erofs", "target"}, family) {
			in.SetAttr(attr.Name, attr.Value)
		}
	}
	return in
}

// setProperties changes those properties of in that differ between the two scans.
func (c *InodeChange) setProperties(in *tree.Inode) {
	from, to := &c.Old, &c.New
	update(&in.Time, from.Time, to.Time)
	before := *in
	update(&in.Mode, from.Mode, to.Mode)
	update(&in.UID, from.UID, to.UID)
	update(&in.GID, from.GID, to.GID)
	update(&in.Major, from.Major, to.Major)
	update(&in.Minor, from.Minor, to.Minor)
	if in.Kind == tree.Symlink {
		in.Source = to.Source
	}
	in.Attrs = slices.Clip(in.Attrs) // which other inodes may share
	in.KeepXattrs(func(name string) bool { return hasXattr(to.Xattrs, name) || !hasXattr(from.Xattrs, name) })
	for _, x := range to.Xattrs {
		if !slices.Contains(from.Xattrs, x) {
			in.SetXattr(x.Name, x.Value)
		}
	}
	in.Implied = in.Implied && in.Equal(&before) && in.Time == tree.NoTime
}

func hasXattr(xattrs []tree.Xattr, name string) bool {
	return slices.ContainsFunc(xattrs, func(x tree.Xattr) bool { return x.Name == name })
}

func update[T comparable](field *T, from, to T) {
	if from != to {
		*field = to
	}
}

func describesContent(attr string) bool {
	return tree.IsContentAttr(attr) || attr == "sha256" || strings.HasPrefix(attr, "stat.")
}

// SetContent gives the file in the content of the file from, and has its line point there.
func SetContent(in, from *tree.Inode) {
	in.Source, in.Content = from.Source, from.Content
	in.Attrs = slices.DeleteFunc(slices.Clone(in.Attrs), func(a lexer.Attr) bool { return describesContent(a.Name) })
	for _, attr := range from.Attrs {
		if tree.IsContentAttr(attr.Name) {
			in.SetAttr(attr.Name, attr.Value)
		}
	}
}
