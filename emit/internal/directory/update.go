package directory

import (
	"context"
	"errors"
	"slices"

	"mogrify/emit/internal/acl"
	"mogrify/emit/internal/host"
	"mogrify/transform/tempfile"
	"mogrify/transform/tree"
)

// An update is the state of [Update].
type update struct {
	*writer
	reused map[*tree.Inode]*tree.Inode // the old inode that each new one goes on as
	taken  map[*tree.Inode]bool        // the old inodes in reused
	gone   []string
	dirs   []placed
}

// Update changes dir, which holds the tree before, so that it holds the tree
// after. A file stays if it has the same Source in both. Each inode on disk goes
// on as at most one inode of after, so hard links are joined and split as needed.
// Update calls lose for what the user or the filesystem cannot make.
func Update(ctx context.Context, dir string, before, after *tree.Node, lose func(n *tree.Node, what string)) error {
	if err := host.Check(); err != nil {
		return err
	}
	u := &update{writer: newWriter(lose), reused: map[*tree.Inode]*tree.Inode{}, taken: map[*tree.Inode]bool{}}
	u.skipsBadXattrs = true
	u.match(dir, before, after)
	err := u.entry(ctx, dir, before, after, false)
	// Old entries go last, since a file that has moved is read from its old place.
	for _, path := range u.gone {
		err = errors.Join(err, removeAll(path))
	}
	if err != nil {
		return err
	}
	return u.finishDirs(u.dirs)
}

// match decides which inodes stay, before anything is changed. So a new name can
// be linked to an inode that the walk has not come to yet.
func (u *update) match(path string, old, n *tree.Node) {
	if old == nil || !old.SameContent(n.Inode) || u.taken[old.Inode] || u.reused[n.Inode] != nil {
		return
	}
	u.reused[n.Inode] = old.Inode
	u.taken[old.Inode] = true
	if n.Kind != tree.Dir && n.Links > 1 {
		u.linked[n.Inode] = path
	}
	for _, child := range n.Children() {
		u.match(path+"/"+child.Name(), old.Child(child.Name()), child)
	}
}

func (u *update) stays(old, n *tree.Node) bool { return old != nil && u.reused[n.Inode] == old.Inode }

// entry turns old, which is nil if nothing is at path, into n. InheritsACL says
// that the kernel gives an ACL to what is made at path.
func (u *update) entry(ctx context.Context, path string, old, n *tree.Node, inheritsACL bool) error {
	stays := u.stays(old, n)
	var err error
	switch {
	case !stays:
		err = u.replace(ctx, path, old, n)
		if err == nil && inheritsACL && u.reused[n.Inode] == nil {
			removeXattrs(path, []tree.Xattr{{Name: acl.Access}, {Name: acl.Default}}, n)
		}
		old = tree.NewRoot()
	case !old.Equal(n.Inode):
		removeXattrs(path, old.Xattrs(), n)
		if n.Kind != tree.Dir {
			err = u.setProperties(path, n)
		}
	}
	if err != nil {
		return n.Errorf("%w", err)
	}
	if n.Kind != tree.Dir {
		return nil
	}

	changed := !stays || !old.Equal(n.Inode) // or its entries have, which changes its time
	for _, child := range old.Children() {
		if n.Child(child.Name()) == nil {
			u.gone = append(u.gone, path+"/"+child.Name())
			changed = true
		}
	}
	if changed || slices.ContainsFunc(n.Children(), func(child *tree.Node) bool { return !u.stays(old.Child(child.Name()), child) }) {
		u.dirs = append(u.dirs, placed{path, n})
	}
	inheritsACL = inheritsACL || old.Attr("xattr."+acl.Default) != ""
	for _, child := range n.Children() {
		if err := u.entry(ctx, path+"/"+child.Name(), old.Child(child.Name()), child, inheritsACL); err != nil {
			return err
		}
	}
	return nil
}

// replace makes n at path, and moves aside what is there.
func (u *update) replace(ctx context.Context, path string, old, n *tree.Node) error {
	if old != nil {
		aside := tempfile.NameBeside(path)
		u.gone = append(u.gone, aside)
		if err := rename(path, aside); err != nil {
			return err
		}
	}
	return u.create(ctx, path, n)
}

// removeXattrs removes those of the old xattrs that n does not have.
func removeXattrs(path string, old []tree.Xattr, n *tree.Node) {
	for _, x := range old {
		if !slices.ContainsFunc(n.Xattrs(), func(kept tree.Xattr) bool { return kept.Name == x.Name }) {
			// Another name of the inode may have been here first.
			_ = host.At(path, func(e host.Entry) error { return e.RemoveXattr(x.Name) })
		}
	}
}
