// Package usage computes the sizes that du prints. A tree whose contents have been located
// goes in, and a tree of sizes comes out. No content is read.
//
// Start reading at [Measure]. The file stored.go divides shared blocks among their files.
package usage

import (
	"cmp"
	"iter"
	"maps"
	"math"
	"slices"

	"mogrify/transform/tree"
)

// A Size is the space that some files take, in bytes.
type Size struct {
	Content int64
	Stored  int64 // after compression, and without holes
}

// add adds other to s. The sums saturate rather than overflow, since a damaged image can
// claim any size.
func (s *Size) add(other Size) {
	s.Content += min(other.Content, math.MaxInt64-s.Content)
	s.Stored += min(other.Stored, math.MaxInt64-s.Stored)
}

// An Entry is a node with the total size of the files at or below it.
type Entry struct {
	Size
	Node     *tree.Node
	Children []*Entry // by stored size, the largest first, and then by name
	Repeated bool     // whether this is a hard link whose size is counted under an earlier name
}

// Measure returns the sizes of root and of every node below it. An inode counts under its first name.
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

// newEntry returns the entry for n, with its children. Only the first name of each regular file is a key
// of fileSizes.
func newEntry(n *tree.Node, fileSizes map[*tree.Node]Size) *Entry {
	size, isCounted := fileSizes[n]
	e := &Entry{Size: size, Node: n, Repeated: n.Kind == tree.File && !isCounted}
	for _, node := range n.Children() {
		child := newEntry(node, fileSizes)
		e.add(child.Size)
		e.Children = append(e.Children, child)
	}
	slices.SortStableFunc(e.Children, func(a, b *Entry) int { return cmp.Compare(b.Stored, a.Stored) })
	return e
}

// Walk yields e and the entries that are at most maxDepth levels below it, each before its children.
func (e *Entry) Walk(maxDepth int) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) { e.walk(maxDepth, yield) }
}

// walk implements [Entry.Walk]. It returns false once yield has asked to stop.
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

// A Group is the total size of the files that belong to one owner, such as a package.
type Group struct {
	Size
	Owner string // "" for the files that have no owner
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
