package directory

import (
	"context"
	"errors"
	"slices"

	"mogrify/emit/internal/host"
	"mogrify/emit/outfile"
	"mogrify/transform/tree"
)

// An update is the state of [Update].
type update struct {
	*writer
	gone []string
	dirs []placed
}

// Update changes dir, which holds the tree before, so that it holds the tree
// after. Both name files in dir by their paths on the host.
func Update(ctx context.Context, dir string, before, after *tree.Node, lose func(n *tree.Node, what string)) error {
	if err := host.Check(); err != nil {
		return err
	}
	u := &update{writer: newWriter(lose)}
	err := u.entry(ctx, dir, before, after)
	// Old entries go last, since a file that has moved is read from its old place.
	for _, path := range u.gone {
		err = errors.Join(err, removeAll(path))
	}
	if err != nil {
		return err
	}
	return u.finishDirs(u.dirs)
}

// entry turns old, which is nil if nothing is at path, into n.
func (u *update) entry(ctx context.Context, path string, old, n *tree.Node) error {
	kept := old != nil && old.SameContent(n.Inode)
	var err error
	switch {
	case !kept:
		if old != nil {
			aside := outfile.TempName(path)
			u.gone = append(u.gone, aside)
			err = rename(path, aside)
			old = nil
		}
		if err == nil {
			err = u.create(ctx, path, n)
		}
	case !old.Equal(n.Inode):
		removeXattrs(path, old, n)
		if n.Kind != tree.Dir {
			err = u.setProperties(path, n)
		}
	}
	if err != nil {
		return n.Errorf("%w", err)
	}
	if n.Kind != tree.Dir {
		if kept && n.Links > 1 {
			u.linked[n.Inode] = path
		}
		return nil
	}
	if !kept || !old.Equal(n.Inode) {
		u.dirs = append(u.dirs, placed{path, n})
	}
	if old == nil {
		old = tree.NewRoot()
	}
	for _, child := range old.Children() {
		if n.Child(child.Name()) == nil {
			u.gone = append(u.gone, path+"/"+child.Name())
		}
	}
	for _, child := range n.Children() {
		if err := u.entry(ctx, path+"/"+child.Name(), old.Child(child.Name()), child); err != nil {
			return err
		}
	}
	return nil
}

func removeXattrs(path string, old, n *tree.Node) {
	for _, x := range old.Xattrs() {
		if !slices.ContainsFunc(n.Xattrs(), func(kept tree.Xattr) bool { return kept.Name == x.Name }) {
			// Another name of the inode may have been here first.
			_ = host.At(path, func(e host.Entry) error { return e.RemoveXattr(x.Name) })
		}
	}
}
