package tree

import (
	"cmp"
	"path"
	"slices"
	"strings"
)

// Finish does the work that had to wait until all lines were added. The builder can then
// take more lines.
func (b *Builder) Finish() error {
	defer func() {
		b.lastParent = nil
		clear(b.hardlinks)
	}()
	steps := []func() error{
		b.placeMediatedLinks,
		b.followLinks,
		b.placeDotDotEntries,
		b.dropDisplaced,
		b.resolveHardlinks,
		b.completeMergeLines,
		b.resolveOwnerNames,
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// resolveNonDirParents moves entries that were placed below a symbolic link to the
// directory that the link leads to. A move can put entries below another link, so the
// work repeats until no such entries remain. The parents are taken in the order of their
// paths, so the result does not depend on the order of the lines.
func (b *Builder) resolveNonDirParents() error {
	for len(b.nonDirParents) > 0 {
		type job struct {
			path string
			node *Node
		}
		var jobs []job
		seen := map[*Node]bool{}
		for _, n := range b.nonDirParents {
			if !seen[n] {
				seen[n] = true
				jobs = append(jobs, job{n.Path(), n})
			}
		}
		b.nonDirParents = nil
		slices.SortFunc(jobs, func(x, y job) int { return strings.Compare(x.path, y.path) })
		for _, job := range jobs {
			if err := b.resolveNonDirParent(job.node); err != nil {
				return err
			}
		}
	}
	return nil
}

// resolveNonDirParent moves the children of the symbolic link n to the link's target. It
// fails if n has children but is neither a link nor a directory.
func (b *Builder) resolveNonDirParent(n *Node) error {
	if n.Kind == Dir || n.Len() == 0 || !b.tree.Root.Contains(n) {
		return nil
	}
	// Errors point at a line that put an entry below n.
	first := n.Children()[0].firstExplicit()
	if n.Kind != Symlink {
		return first.Errorf("%q is not a directory, but a %s from %s", n.Path(), n.Kind, n.Pos)
	}
	if m := b.mergeLines[n.Inode]; n.Source == "" && m != nil && m.replaced == nil {
		// The link has nothing to inherit a target from, so the error belongs to its own line.
		return n.Pos.Wrap(m.inheritFrom(nil))
	}
	// The "/." makes the lookup follow the link.
	dir, err := n.parent.Lookup(n.name+"/.", Create)
	if err != nil {
		return first.Errorf("%w", err)
	}
	return first.Pos.Wrap(b.moveChildren(n, dir))
}

// firstExplicit returns n unless n is an implied directory. Otherwise it descends through
// first children to a node that a line describes, or that has no children.
func (n *Node) firstExplicit() *Node {
	for n.Implied && n.Len() > 0 {
		n = n.Children()[0]
	}
	return n
}

// placeDotDotEntries places the entries that have ".." in their paths, now that the
// symbolic links on those paths are known.
func (b *Builder) placeDotDotEntries() error {
	for _, e := range b.dotDotEntries {
		parent, name := path.Split(strings.TrimRight(e.path, "/"))
		if name == "." || name == ".." {
			// The whole path names a directory. For b.place, the name "" stands for dir itself.
			parent, name = e.path+"/", ""
		}
		dir, err := b.tree.Root.Lookup(parent+".", Create)
		if err == nil {
			err = b.place(dir, name, e.node)
		}
		if err != nil {
			return e.node.Pos.Errorf("%q: %w", e.path, err)
		}
	}
	b.dotDotEntries = nil
	return b.resolveNonDirParents()
}

// resolveHardlinks replaces the placeholder inode of each hardlink line with the inode of
// its target. The target may be another hard link.
func (b *Builder) resolveHardlinks() error {
	if len(b.hardlinks) == 0 {
		return nil
	}
	for n := range b.tree.Root.All() {
		// Every link in a chain gets the final inode, so no chain is walked twice.
		target := n
		var chain map[*Node]bool
		for b.hardlinks[target.Inode] {
			if chain == nil {
				chain = map[*Node]bool{}
			}
			chain[target] = true
			// The lookup has no flags, so the target may itself be a symbolic link. On any error, next is
			// nil.
			next, _ := target.parent.Lookup(target.Source, 0)
			switch {
			case next == nil && b.existsFromRoot(target.Source):
				return target.Errorf("the target %q of the hard link is taken from its directory; "+
					"start it with / to take it from the root", target.Source)
			case next == nil:
				return target.Errorf("the target %q of the hard link is not in the image", target.Source)
			case next.Kind == Dir:
				return target.Errorf("the target %q of the hard link is a directory", target.Source)
			case chain[next]:
				return target.Errorf("the hard link leads back to itself")
			default:
				target = next
			}
		}
		for link := range chain {
			// If the hardlink line replaced an entry with cpio.early=true, the target takes over that
			// attribute.
			target.inheritEarly(link.Inode)
			link.Inode = target.Inode
		}
	}
	return nil
}

// existsFromRoot reports whether path leads to an entry when it is taken from the root.
func (b *Builder) existsFromRoot(path string) bool {
	n, _ := b.tree.Root.Lookup(path, 0)
	return n != nil
}

// resolveOwnerNames converts the user and group names on the lines to numbers.
func (b *Builder) resolveOwnerNames() error {
	if len(b.ownerNames) == 0 {
		return nil
	}
	// An unreadable etc/passwd is reported only if a name cannot be resolved, because a
	// stream that declares all its names does not need the file.
	loadErr := b.tree.LoadNames()
	for _, o := range b.ownerNames {
		if err := b.tree.Set(o.inode, o.attr, o.name); err != nil {
			return cmp.Or(loadErr, o.inode.Pos.Wrap(err))
		}
	}
	b.ownerNames = nil
	return nil
}
