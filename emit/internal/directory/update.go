package directory

import (
	"context"
	"errors"
	"io/fs"
	"slices"

	"mogrify/emit/internal/acl"
	"mogrify/emit/internal/host"
	"mogrify/transform/tempfile"
	"mogrify/transform/tree"
)

// An updater is the state of [Update].
type updater struct {
	*writer
	reused   map[*tree.Inode]*tree.Inode // from a new inode to the old inode on disk that serves for it
	isReused map[*tree.Inode]bool        // the values of reused

	// These changes are made at the end, in this order.
	toRemove []string        // the paths of old entries
	toRename []pendingRename // the new entries that replace old entries
	dirs     []pendingDir    // directories whose metadata is set
}

// A pendingRename is a new entry that has a temporary name until the old entry at path is removed.
type pendingRename struct{ temp, path string }

// Update changes dir, which holds oldTree, so that it holds newTree. A file is not
// rewritten if it has the same path and the same Source in both trees. Update calls warnOfLoss
// for anything that the user or the filesystem cannot create.
//
// A first pass pairs each inode on disk with at most one inode of newTree, and the other way round.
// A second pass keeps each name that already has the paired inode, and creates every other name
// anew, as a hard link if its inode exists by then. So hard links are joined and split as needed.
func Update(
	ctx context.Context, dir string, oldTree, newTree *tree.Node, warnOfLoss func(n *tree.Node, what string),
) error {
	if err := host.Check(); err != nil {
		return err
	}
	u := &updater{
		writer:   newWriter(warnOfLoss),
		reused:   map[*tree.Inode]*tree.Inode{},
		isReused: map[*tree.Inode]bool{},
	}
	u.skipsBadXattrs = true
	u.matchInodes(dir, oldTree, newTree)
	err := u.updateEntry(ctx, dir, oldTree, newTree, false) // The top directory inherits no ACL.
	if err != nil {
		for _, r := range u.toRename {
			_ = removeAll(r.temp)
		}
		return err
	}
	if err := u.replaceOldEntries(); err != nil {
		return err
	}
	return u.finishDirs(u.dirs)
}

// replaceOldEntries removes the old entries, and gives the new entries their final names. It must run after
// every new entry has been created, because a file that has moved is read from its old path.
func (u *updater) replaceOldEntries() (err error) {
	for _, path := range u.toRemove {
		err = errors.Join(err, removeAll(path))
	}
	for _, r := range u.toRename {
		// The new entry is missing if it is a device that the user cannot create.
		if renameErr := rename(r.temp, r.path); !errors.Is(renameErr, fs.ErrNotExist) {
			err = errors.Join(err, renameErr)
		}
	}
	return err
}

// matchInodes is the first pass, which fills u.reused for n and everything below n. It runs before
// anything changes, so that a new name can be linked to an inode that comes later in the walk.
func (u *updater) matchInodes(path string, old, n *tree.Node) {
	if old == nil || !old.SameContent(n.Inode) || u.isReused[old.Inode] || u.reused[n.Inode] != nil {
		return
	}
	u.reused[n.Inode] = old.Inode
	u.isReused[old.Inode] = true
	if n.Kind != tree.Dir && n.Links > 1 {
		u.linkPaths[n.Inode] = path
	}
	for _, child := range n.Children() {
		u.matchInodes(path+"/"+child.Name(), old.Child(child.Name()), child)
	}
}

// stays reports whether the entry old, which may be nil, is kept on disk to serve as n.
func (u *updater) stays(old, n *tree.Node) bool { return old != nil && u.reused[n.Inode] == old.Inode }

// updateEntry is the second pass. It turns the entry old, which is at path, into the entry n, and does
// the same for their children. If nothing is at path, old is nil. The flag inheritsACL says that a
// directory above path has a default ACL, which the kernel may give to a new entry although n has no such ACL.
func (u *updater) updateEntry(ctx context.Context, path string, old, n *tree.Node, inheritsACL bool) error {
	if !u.stays(old, n) {
		return u.createTree(ctx, path, old, n, inheritsACL)
	}
	changed := !old.Equal(n.Inode)
	if changed {
		removeXattrs(path, old.Xattrs(), n)
	}
	if changed && n.Kind != tree.Dir {
		if err := u.setMetadata(path, n); err != nil {
			return n.Errorf("%w", err)
		}
	}
	if n.Kind != tree.Dir {
		return nil
	}

	// The metadata of a directory is set if it differs, and also if an entry is removed or
	// created in the directory, because that changes its time.
	for _, child := range old.Children() {
		if n.Child(child.Name()) == nil {
			u.toRemove = append(u.toRemove, path+"/"+child.Name())
			changed = true
		}
	}
	isCreated := func(child *tree.Node) bool { return !u.stays(old.Child(child.Name()), child) }
	if changed || slices.ContainsFunc(n.Children(), isCreated) {
		u.dirs = append(u.dirs, pendingDir{path, n})
	}
	inheritsACL = inheritsACL || old.Attr("xattr."+acl.Default) != ""
	for _, child := range n.Children() {
		if err := u.updateEntry(ctx, path+"/"+child.Name(), old.Child(child.Name()), child, inheritsACL); err != nil {
			return err
		}
	}
	return nil
}

// createTree creates the entry top, and all below it, at topPath. If an old entry is at that path, the new
// entry has a temporary name until the end of [Update].
func (u *updater) createTree(ctx context.Context, topPath string, old, top *tree.Node, inheritsACL bool) error {
	createdAt := topPath
	if old != nil {
		createdAt = tempfile.NameBeside(topPath)
		u.toRemove = append(u.toRemove, topPath)
		u.toRename = append(u.toRename, pendingRename{temp: createdAt, path: topPath})
	}
	for relPath, n := range top.Paths() {
		suffix := "/" + relPath
		if n == top {
			suffix = ""
		}
		if err := u.create(ctx, createdAt+suffix, n); err != nil {
			return n.Errorf("%w", err)
		}
		// A new inode must not keep an ACL that it has only inherited. A new link to an old inode inherits
		// nothing.
		if inheritsACL && u.reused[n.Inode] == nil {
			removeXattrs(createdAt+suffix, []tree.Xattr{{Name: acl.Access}, {Name: acl.Default}}, n)
		}
		if n.Kind == tree.Dir {
			u.dirs = append(u.dirs, pendingDir{topPath + suffix, n})
		}
	}
	return nil
}

// removeXattrs removes from path each xattr in old that n does not have.
func removeXattrs(path string, old []tree.Xattr, n *tree.Node) {
	for _, x := range old {
		if !slices.ContainsFunc(n.Xattrs(), func(kept tree.Xattr) bool { return kept.Name == x.Name }) {
			// The xattr may be missing, for example if it was removed through another hard link.
			_ = host.At(path, func(e host.Entry) error { return e.RemoveXattr(x.Name) })
		}
	}
}
