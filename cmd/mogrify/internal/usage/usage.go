// Package usage finds out where the bytes of an image go. [Measure] takes a tree whose
// files have their contents, and returns a tree of sizes. It reads no content.
package usage

import (
	"cmp"
	"iter"
	"maps"
	"math"
	"slices"

	"mogrify/transform/tree"
)

// A Size is the room that some files take, in bytes.
type Size struct {
	Content int64
	Stored  int64 // after compression, and without holes
}

// add stops at the largest number, since a damaged image can state any size.
func (s *Size) add(other Size) {
	s.Content += min(other.Content, math.MaxInt64-s.Content)
	s.Stored += min(other.Stored, math.MaxInt64-s.Stored)
}

// An Entry is a node with the size of all that is at or below it.
type Entry struct {
	Size
	Node     *tree.Node
	Children []*Entry // by stored size, the largest first, and then by name
	Repeated bool     // an earlier name of the same inode has the size
}

// Measure returns the sizes of root and all below it. An inode counts under its first name.
func Measure(root *tree.Node) *Entry {
	var files []*tree.Node
	var contents []*tree.Content
	for n := range root.Inodes() {
		if n.Kind == tree.File {
			files = append(files, n)
			contents = append(contents, n.Content)
		}
	}
	sizes := make(map[*tree.Node]Size, len(files))
	for i, stored := range storedSizes(contents) {
		sizes[files[i]] = Size{Content: contents[i].Size, Stored: stored}
	}
	return newEntry(root, sizes)
}

func newEntry(n *tree.Node, sizes map[*tree.Node]Size) *Entry {
	size, isCounted := sizes[n]
	e := &Entry{Size: size, Node: n, Repeated: n.Kind == tree.File && !isCounted}
	for _, node := range n.Children() {
		child := newEntry(node, sizes)
		e.add(child.Size)
		e.Children = append(e.Children, child)
	}
	slices.SortStableFunc(e.Children, func(a, b *Entry) int { return cmp.Compare(b.Stored, a.Stored) })
	return e
}

// Walk yields e and the entries down to depth levels below it, each before its children.
func (e *Entry) Walk(depth int) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) { e.walk(depth, yield) }
}

func (e *Entry) walk(depth int, yield func(*Entry) bool) bool {
	if !yield(e) {
		return false
	}
	if depth == 0 {
		return true
	}
	for _, child := range e.Children {
		if !child.walk(depth-1, yield) {
			return false
		}
	}
	return true
}

// A Group is the size of the files that have one owner.
type Group struct {
	Size
	Owner string // "" for the files that have none
}

// GroupBy sums the regular files below e by their owners, and sorts the sums like [Entry.Children].
func (e *Entry) GroupBy(owners map[*tree.Inode]string) []Group {
	groups := map[string]Group{}
	for entry := range e.Walk(math.MaxInt) {
		if entry.Node.Kind != tree.File {
			continue
		}
		owner := owners[entry.Node.Inode]
		group := groups[owner]
		group.Owner = owner
		group.add(entry.Size)
		groups[owner] = group
	}
	return slices.SortedFunc(maps.Values(groups), func(a, b Group) int {
		return cmp.Or(cmp.Compare(b.Stored, a.Stored), cmp.Compare(a.Owner, b.Owner))
	})
}
