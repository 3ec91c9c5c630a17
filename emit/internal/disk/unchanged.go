package disk

import (
	"context"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// A comparison finds out whether a partition still has the entries of its old filesystem.
// Unlike a diff, it stops at the first difference, and reads no content until all else is equal.
type comparison struct {
	prefix     string                      // of the attributes that tell this filesystem how to store an entry
	added      []*tree.Node                // mount points that were made only to join the partitions
	olds, news map[*tree.Inode]*tree.Inode // the partners of inodes, which hard links must agree on
	files      [][2]*tree.Node             // those whose contents are still to be compared
}

func newComparison(filesystem string, added []*tree.Node) *comparison {
	if strings.HasPrefix(filesystem, "ext") {
		filesystem = "ext4"
	}
	return &comparison{
		prefix: filesystem + ".", added: added,
		olds: map[*tree.Inode]*tree.Inode{}, news: map[*tree.Inode]*tree.Inode{},
	}
}

// lacksAttribute reports whether b has an attribute such as squashfs.compress that a lacks.
func (c *comparison) lacksAttribute(a, b *tree.Node) bool {
	return slices.ContainsFunc(b.Attrs, func(attr lexer.Attr) bool {
		return strings.HasPrefix(attr.Name, c.prefix) && !slices.Contains(a.Attrs, attr)
	})
}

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

func (c *comparison) isOnlyForMounting(n *tree.Node) bool {
	if n.Len() == 0 {
		return slices.Contains(c.added, n)
	}
	return !slices.ContainsFunc(n.Children(), func(child *tree.Node) bool { return !c.isOnlyForMounting(child) })
}

func (c *comparison) sameInode(a, b *tree.Node) bool {
	switch {
	case a.StatMode() != b.StatMode() || a.UID != b.UID || a.GID != b.GID || a.Major != b.Major || a.Minor != b.Minor:
		return false
	case a.Time != b.Time && a.Time != tree.NoTime || !slices.Equal(a.Xattrs(), b.Xattrs()):
		return false
	case c.lacksAttribute(a, b) || c.lacksAttribute(b, a):
		return false
	case a.Kind == tree.Dir:
		return true
	case a.Kind == tree.Symlink && a.Source != b.Source:
		return false
	case a.Kind == tree.File && (a.Content.Size != b.Content.Size || b.Attr("roothash") != ""):
		return false
	case c.news[a.Inode] != nil || c.olds[b.Inode] != nil:
		return c.news[a.Inode] == b.Inode
	}
	c.news[a.Inode], c.olds[b.Inode] = b.Inode, a.Inode
	if a.Kind == tree.File && a.Content != b.Content {
		c.files = append(c.files, [2]*tree.Node{a, b})
	}
	return true
}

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
