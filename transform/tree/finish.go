package tree

import (
	"cmp"
	"path"
	"slices"
	"strings"
)

// Finish completes the lines that were added. The builder can then take more.
func (b *Builder) Finish() error {
	defer func() {
		b.last = nil
		clear(b.hardlinks)
	}()
	steps := []func() error{b.mediate, b.followLinks, b.placeDotted, b.dropDisplaced, b.resolveHardlinks, b.inherit, b.resolveNames}
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// settle moves what was placed below a symbolic link to where the link leads.
func (b *Builder) settle() error {
	for len(b.stranded) > 0 {
		type job struct {
			path string
			node *Node
		}
		var jobs []job
		seen := map[*Node]bool{}
		for _, n := range b.stranded {
			if !seen[n] {
				seen[n], jobs = true, append(jobs, job{n.Path(), n})
			}
		}
		b.stranded = nil
		slices.SortFunc(jobs, func(x, y job) int { return strings.Compare(x.path, y.path) })
		for _, job := range jobs {
			if err := b.settleNode(job.node); err != nil {
				return err
			}
		}
	}
	return nil
}

func (b *Builder) settleNode(n *Node) error {
	if n.Kind == Dir || n.Len() == 0 || !b.tree.Root.Contains(n) {
		return nil
	}
	first := n.Children()[0]
	for first.Implied && first.Len() > 0 {
		first = first.Children()[0]
	}
	if n.Kind != Symlink {
		return first.Errorf("%q is not a directory, but a %s from %s", n.Path(), n.Kind, n.Pos)
	}
	dir, err := n.parent.Lookup(n.name+"/.", Create)
	if err != nil {
		return first.Errorf("%w", err)
	}
	return first.Pos.Wrap(b.moveChildren(n, dir))
}

func (b *Builder) placeDotted() error {
	for _, e := range b.dotted {
		parent, name := path.Split(strings.TrimRight(e.path, "/"))
		if name == "." || name == ".." {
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
	b.dotted = nil
	return b.settle()
}

func (b *Builder) resolveHardlinks() error {
	if len(b.hardlinks) == 0 {
		return nil
	}
	for n := range b.tree.Root.All() {
		// Every name on the way to a real inode gets it, so no chain is walked twice.
		target, chain := n, map[*Node]bool(nil)
		for b.hardlinks[target.Inode] {
			if chain == nil {
				chain = map[*Node]bool{}
			}
			chain[target] = true
			switch next, _ := target.parent.Lookup(target.Source, 0); {
			case next == nil && b.fromRoot(target.Source):
				return target.Errorf("the target %q of the hard link is taken from its directory; start it with / to take it from the root", target.Source)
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
			target.inheritEarly(link.Inode)
			link.Inode = target.Inode
		}
	}
	return nil
}

func (b *Builder) fromRoot(path string) bool {
	n, _ := b.tree.Root.Lookup(path, 0)
	return n != nil
}

func (b *Builder) resolveNames() error {
	if len(b.named) == 0 {
		return nil
	}
	// A stream whose names are all declared needs no etc/passwd, even a broken one.
	loadErr := b.tree.LoadNames()
	for _, o := range b.named {
		if err := b.tree.Set(o.inode, o.attr, o.name); err != nil {
			return cmp.Or(loadErr, o.inode.Pos.Wrap(err))
		}
	}
	b.named = nil
	return nil
}
