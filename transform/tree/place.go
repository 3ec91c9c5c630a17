package tree

import (
	"errors"
	"path"
	"slices"
	"strings"
)

// placeAt puts n at entryPath without following links, and creates any missing parent
// directories. A path that contains ".." waits for [Builder.Finish].
func (b *Builder) placeAt(entryPath string, n *Node) error {
	if strings.Contains(entryPath, "..") && slices.Contains(strings.Split(entryPath, "/"), "..") {
		b.dotDotEntries = append(b.dotDotEntries, dotDotEntry{entryPath, n})
		return nil
	}
	dir, name := path.Split(entryPath)
	if name == "" || name == "." { // The path ends in "/" or "/.", or is the root.
		dir, name = path.Split(path.Clean("/" + entryPath))
	}
	if b.lastParent == nil || dir != b.lastParentPath {
		b.lastParentPath = dir
		b.lastParent = b.tree.Root.Descend(dir)
		// A parent may be a symbolic link or a file. Finish deals with the entries below such a parent.
		for up := b.lastParent; up != nil; up = up.parent {
			if up.Kind != Dir {
				b.nonDirParents = append(b.nonDirParents, up)
			}
		}
	}
	return b.place(b.lastParent, name, n)
}

// place puts n into dir under the given name. If the name is taken, resolveConflict
// decides between the two entries. The name "" stands for dir itself.
func (b *Builder) place(dir *Node, name string, n *Node) error {
	existing := dir
	if name != "" {
		existing = dir.Child(name)
	}
	if existing == nil {
		dir.Adopt(name, n)
		existing = n
	} else if err := b.resolveConflict(existing, n); err != nil {
		return err
	}
	if existing.Kind != Dir && existing.Len() > 0 {
		b.nonDirParents = append(b.nonDirParents, existing)
	}
	return nil
}

// resolveConflict handles a new node n whose path already has an existing node.
// Normally the inode of the later line wins, and the children of both nodes are kept. The
// existing node stays in the tree and receives the result.
func (b *Builder) resolveConflict(existing, n *Node) error {
	// An implied directory never replaces an entry, so it counts as the earlier node.
	earlier, later := existing, n
	if earlier.seq > later.seq || later.Implied {
		earlier, later = later, earlier
	}
	if b.keepsEarlier(earlier, later) {
		existing.Inode, existing.seq = earlier.Inode, earlier.seq
		return b.moveChildren(n, existing)
	}
	b.noteReplaced(earlier, later, existing)
	if existing.parent == nil && later.Kind != Dir {
		return errors.New("the root must be a directory")
	}
	// A seq of 0 means that no line made the node.
	if !earlier.Implied && earlier.seq > 0 {
		if err := b.checkVariants(existing, earlier.Inode, later.Inode); err != nil {
			return err
		}
	}
	if earlier.Kind == Symlink && earlier.seq > 0 && later.Kind == Dir {
		b.tree.warn(later.Pos.Errorf("the directory %q replaces the link to %q from %s; "+
			"to go through the link, leave out this line or use --overlay",
			existing.Path(), earlier.Source, earlier.Pos))
	}
	if earlier.Kind == Dir && !earlier.Implied && later.Kind != Dir && later.Kind != Symlink {
		// A file that replaces a directory also hides the directory's entries.
		if earlier.Len() > 0 {
			b.tree.warn(later.Pos.Errorf("the %s %q replaces the directory from %s, and all that is in it",
				later.Kind, existing.Path(), earlier.Pos))
		}
		for _, child := range earlier.Children() {
			child.Remove()
		}
		b.lastParent = nil // The cached directory may be among the removed entries.
	}
	if earlier.Kind == Dir && later.Kind == Symlink {
		b.displace(earlier, existing, later.Pos) // This may set the directory's entries aside for Finish.
	}
	later.inheritEarly(earlier.Inode) // The attribute cpio.early survives the replacement.
	existing.Inode, existing.seq = later.Inode, later.seq
	return b.moveChildren(n, existing)
}

// moveChildren places each child of src in the directory dest.
func (b *Builder) moveChildren(src, dest *Node) error {
	for _, child := range src.Children() {
		child.Remove()
		if err := b.place(dest, child.name, child); err != nil {
			return err
		}
	}
	return nil
}
