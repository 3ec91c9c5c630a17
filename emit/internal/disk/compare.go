package disk

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"mogrify/emit/internal/format"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// A comparison finds out whether a partition still has the entries of its old filesystem.
// Unlike a diff, it stops at the first difference, and reads no content until all else is equal.
type comparison struct {
	prefix string       // The attributes that say how to store an entry start with this, such as "squashfs.".
	added  []*tree.Node // mount points that were created only to join the partitions into one tree

	// newOf maps each old inode to the new inode at the same path, and oldOf is the reverse. If one inode would
	// need two such partners, a hard link has changed.
	oldOf, newOf map[*tree.Inode]*tree.Inode

	files [][2]*tree.Node // the pairs of old and new files whose contents are still to be compared
}

func newComparison(fs *format.Filesystem, added []*tree.Node) *comparison {
	return &comparison{
		prefix: cmp.Or(fs.AttrPrefix, fs.Name) + ".", added: added,
		oldOf: map[*tree.Inode]*tree.Inode{}, newOf: map[*tree.Inode]*tree.Inode{},
	}
}

// lacksAttribute reports whether b has an attribute such as squashfs.compress that a lacks.
func (c *comparison) lacksAttribute(a, b *tree.Node) bool {
	return slices.ContainsFunc(b.Attrs, func(attr lexer.Attr) bool {
		return strings.HasPrefix(attr.Name, c.prefix) && !slices.Contains(a.Attrs, attr)
	})
}

// sameEntries reports whether two trees are equal, apart from the contents of their files.
func (c *comparison) sameEntries(before, after *tree.Node) bool {
	if !c.sameInode(before, after) {
		return false
	}
	matched := 0
	for _, child := range after.Children() {
		old := before.Child(child.Name())
		if old == nil && c.isOnlyForMounting(child) {
			continue
		}
		if old == nil || !c.sameEntries(old, child) {
			return false
		}
		matched++
	}
	return matched == before.Len()
}

// isOnlyForMounting reports whether n is an added mount point, or a directory that leads only to
// added mount points and has the default metadata. Other metadata comes from an edit, which must be written.
func (c *comparison) isOnlyForMounting(n *tree.Node) bool {
	if n.Len() == 0 {
		return slices.Contains(c.added, n)
	}
	if n.Mode != 0o755 || n.UID != 0 || n.GID != 0 || n.Xattrs() != nil {
		return false
	}
	return !slices.ContainsFunc(n.Children(), func(child *tree.Node) bool { return !c.isOnlyForMounting(child) })
}

// sameInode compares the metadata of an old entry a and a new entry b. It queues their contents for
// [comparison.sameContents].
func (c *comparison) sameInode(a, b *tree.Node) bool {
	switch {
	case a.StatMode() != b.StatMode() || a.UID != b.UID || a.GID != b.GID || a.Major != b.Major || a.Minor != b.Minor:
		return false
	// Times are compared only if the old entry has a time.
	case a.Time != b.Time && a.Time != tree.NoTime || !slices.Equal(a.Xattrs(), b.Xattrs()):
		return false
	case c.lacksAttribute(a, b) || c.lacksAttribute(b, a):
		return false
	case a.Kind == tree.Dir:
		return true
	case a.Kind == tree.Symlink && a.Source != b.Source:
		return false
	// A file with roothash= counts as changed, because a root hash is put into its content later.
	case a.Kind == tree.File && (a.Content.Size != b.Content.Size || b.Attr("roothash") != ""):
		return false
	// One of the inodes has been seen under another name, so the two must already be partners.
	case c.newOf[a.Inode] != nil || c.oldOf[b.Inode] != nil:
		return c.newOf[a.Inode] == b.Inode
	}
	c.newOf[a.Inode], c.oldOf[b.Inode] = b.Inode, a.Inode
	if a.Kind == tree.File && a.Content != b.Content {
		c.files = append(c.files, [2]*tree.Node{a, b})
	}
	return true
}

// sameContents compares the files that [comparison.sameEntries] has queued.
func (c *comparison) sameContents(ctx context.Context) (bool, error) {
	for _, pair := range c.files {
		equal, err := pair[0].Content.Equal(ctx, pair[1].Content)
		if err != nil {
			return false, pair[1].Errorf("%w", err)
		}
		if !equal {
			return false, nil
		}
	}
	return true, nil
}
