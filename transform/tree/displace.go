package tree

import (
	"fmt"
	"regexp"
	"slices"

	"mogrify/lexer"
)

// When a symbolic link replaces a directory, the entries of that directory follow the
// link, as the move from /bin to /usr/bin needs. But they were not meant for that
// place, so they replace nothing there, and make no directory for themselves.

// A displacedDir is a directory that a link has replaced.
type displacedDir struct {
	entries *Node // a detached directory that holds them
	link    *Node
	from    lexer.Position // of the directory
	by      lexer.Position // of the link
}

// displace takes the entries out of dir, in whose place link will be. Lines that merely
// come before the link to their directory are not displaced, since their order is free.
func (b *Builder) displace(dir, link *Node, by lexer.Position) {
	first := dir
	for first.Implied && first.Len() > 0 {
		first = first.Children()[0]
	}
	isFromImage := first.Pos.Line == 0 && first.Pos.File != ""
	if dir.Len() == 0 || dir.Implied && !isFromImage {
		return
	}
	entries := NewRoot()
	for _, child := range dir.Children() {
		entries.Adopt(child.name, child)
	}
	b.displaced = append(b.displaced, displacedDir{entries, link, first.Pos, by})
	b.last = nil
}

// followLinks moves the displaced entries, and then the lines that lead through links.
// In that order, such a line can replace a displaced entry, or merge with it.
func (b *Builder) followLinks() error {
	b.displaced = slices.DeleteFunc(b.displaced, b.moveDisplaced)
	return b.settle()
}

// dropDisplaced is the last try for the links that had no directory to lead to.
func (b *Builder) dropDisplaced() error {
	for len(b.displaced) > 0 {
		d := b.displaced[0]
		b.displaced = b.displaced[1:]
		if !b.moveDisplaced(d) && b.tree.Root.Contains(d.link) {
			b.tree.warn(d.by.Errorf("the link %q replaces the directory from %s, and leads to no directory, so %s left out",
				d.link.Path(), d.from, countEntries(d.entries.countBelow(), "is", "are")))
		}
		if err := b.settle(); err != nil {
			return err
		}
	}
	return nil
}

// moveDisplaced reports whether the link leads to a directory.
func (b *Builder) moveDisplaced(d displacedDir) bool {
	if !b.tree.Root.Contains(d.link) {
		return false
	}
	target, _ := d.link.parent.Lookup(d.link.name+"/.", 0)
	if target == nil {
		return false
	}
	total := d.entries.countBelow()
	left := b.moveWhereFree(d.entries, target)
	if target == d.link { // a later line has made it a directory again
		return true
	}
	text := fmt.Sprintf("%s to %q", countEntries(total-left, "moves", "move"), target.Path())
	if left > 0 {
		text += fmt.Sprintf(", and %s left out since the name is taken there", countEntries(left, "is", "are"))
	}
	b.tree.warn(d.by.Errorf("the link %q replaces the directory from %s, so %s; to drop the old entries, add <transform path=%s/ -> drop>",
		d.link.Path(), d.from, text, regexp.QuoteMeta(d.link.Path())))
	return true
}

// moveWhereFree moves the entries of from into to, and returns how many it has left out.
func (b *Builder) moveWhereFree(from, to *Node) (left int) {
	for _, child := range from.Children() {
		if to.Child(child.name) == nil {
			to.Adopt(child.name, child)
			for n := range child.All() {
				if n.Kind != Dir && n.Len() > 0 {
					b.stranded = append(b.stranded, n)
				}
			}
			continue
		}
		if dir, _ := to.Lookup(child.name+"/.", 0); dir != nil && child.Kind == Dir {
			if dir.Implied {
				dir.Inode, dir.seq = child.Inode, child.seq
			}
			left += b.moveWhereFree(child, dir)
		} else {
			left += 1 + child.countBelow()
		}
	}
	return left
}

func (n *Node) countBelow() (count int) {
	for range n.All() {
		count++
	}
	return count - 1
}

func countEntries(count int, singular, plural string) string {
	if count == 1 {
		return "1 entry " + singular
	}
	return fmt.Sprintf("%d entries %s", count, plural)
}
