package tree

import (
	"fmt"
	"regexp"
	"slices"

	"mogrify/lexer"
)

// This file handles a symbolic link that replaces a directory. The entries of the
// directory are then "displaced": they move to the link's target, as the change from /bin
// to /usr/bin requires. Those entries were not meant for the target, so they replace
// nothing there, and a missing target directory is not created for them.

// A displacedDir is a directory that a symbolic link has replaced.
type displacedDir struct {
	entries *Node // a directory outside the tree that holds the displaced entries
	link    *Node
	dirPos  lexer.Position // where the directory came from
	linkPos lexer.Position // where the link came from
}

// displace takes the entries out of dir, which the symbolic link is about to replace.
// It does nothing if dir exists only because lines name paths below it. Those lines merely
// came before the link that they lead through, and the order of lines must not matter.
// The entries of an input image are displaced even if the image does not list dir itself.
func (b *Builder) displace(dir, link *Node, linkPos lexer.Position) {
	first := dir.firstExplicit()
	// The position of an entry from an input image has a file name, but no line number.
	isFromImage := first.Pos.Line == 0 && first.Pos.File != ""
	if dir.Len() == 0 || dir.Implied && !isFromImage {
		return
	}
	entries := NewRoot()
	for _, child := range dir.Children() {
		entries.Adopt(child.name, child)
	}
	b.displaced = append(b.displaced, displacedDir{entries, link, first.Pos, linkPos})
	b.lastParent = nil
}

// followLinks moves the displaced entries, and then the entries whose paths lead through
// symbolic links. This order lets a line that leads through a link replace a displaced
// entry, or merge with it.
func (b *Builder) followLinks() error {
	b.displaced = slices.DeleteFunc(b.displaced, b.moveDisplaced)
	return b.resolveNonDirParents()
}

// dropDisplaced makes a last attempt to move the entries whose link did not yet lead to a
// directory. Entries that still cannot move are dropped with a warning.
func (b *Builder) dropDisplaced() error {
	for len(b.displaced) > 0 {
		d := b.displaced[0]
		b.displaced = b.displaced[1:]
		if !b.moveDisplaced(d) && b.tree.Root.Contains(d.link) {
			b.tree.warn(d.linkPos.Errorf("the link %q replaces the directory from %s, "+
				"and leads to no directory, so %s left out",
				d.link.Path(), d.dirPos, countEntries(d.entries.countDescendants(), "is", "are")))
		}
		if err := b.resolveNonDirParents(); err != nil {
			return err
		}
	}
	return nil
}

// moveDisplaced moves the entries of d to the directory that the link leads to. It
// returns false, and moves nothing, if there is no such directory.
func (b *Builder) moveDisplaced(d displacedDir) bool {
	if !b.tree.Root.Contains(d.link) {
		return false
	}
	// The "/." makes the lookup follow the link, and fail unless it leads to a directory.
	target, _ := d.link.parent.Lookup(d.link.name+"/.", 0)
	if target == nil {
		return false
	}
	total := d.entries.countDescendants()
	leftOut := b.moveWithoutReplacing(d.entries, target)
	if target == d.link { // A later line has made the link a directory again.
		return true
	}
	text := fmt.Sprintf("%s to %q", countEntries(total-leftOut, "moves", "move"), target.Path())
	if leftOut > 0 {
		text += fmt.Sprintf(", and %s left out since the name is taken there", countEntries(leftOut, "is", "are"))
	}
	b.tree.warn(d.linkPos.Errorf("the link %q replaces the directory from %s, so %s; "+
		"to drop the old entries, add <transform path=%s/ -> drop>",
		d.link.Path(), d.dirPos, text, regexp.QuoteMeta(d.link.Path())))
	return true
}

// moveWithoutReplacing moves the entries of src into the directory dest, and merges
// directories of the same name. It returns the number of entries that were left out
// because their names were taken.
func (b *Builder) moveWithoutReplacing(src, dest *Node) (leftOut int) {
	for _, child := range src.Children() {
		if dest.Child(child.name) == nil {
			dest.Adopt(child.name, child)
			for n := range child.All() {
				if n.Kind != Dir && n.Len() > 0 {
					b.nonDirParents = append(b.nonDirParents, n)
				}
			}
			continue
		}
		// The name is taken. A directory is merged if that name is, or leads to, a directory.
		if dir, _ := dest.Lookup(child.name+"/.", 0); dir != nil && child.Kind == Dir {
			if dir.Implied {
				dir.Inode, dir.seq = child.Inode, child.seq
			}
			leftOut += b.moveWithoutReplacing(child, dir)
		} else {
			leftOut += 1 + child.countDescendants()
		}
	}
	return leftOut
}

// countDescendants returns the number of nodes below n.
func (n *Node) countDescendants() (count int) {
	for range n.All() {
		count++
	}
	return count - 1
}

// countEntries returns a phrase such as "1 entry is" or "2 entries are".
func countEntries(count int, singular, plural string) string {
	if count == 1 {
		return "1 entry " + singular
	}
	return fmt.Sprintf("%d entries %s", count, plural)
}
