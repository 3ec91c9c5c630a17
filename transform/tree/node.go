package tree

import (
	"slices"
	"strings"

	"mogrify/lexer"
)

// A Node is a name in a directory, or the root.
type Node struct {
	*Inode
	name   string
	parent *Node
	dir    *directory // nil until the node has a child
	// seq is the sequence number of the line that made the node, or 0 if no line did. Of
	// two lines for one path, the line with the higher number is the later.
	seq int32
	// Emptied is set once a rule has dropped a child.
	Emptied bool
	// Sealed marks an entry of an image that is being appended to. Rules can see the
	// entry, but neither rules nor SOURCE_DATE_EPOCH change it.
	Sealed bool
}

// A directory holds the children of a node. Names usually arrive in sorted order, and
// then a slice is enough. The map is built only when a child is removed or added out of
// order.
type directory struct {
	byName map[string]*Node // nil while every change has been an append
	sorted []*Node          // nil if byName has changed since the last sort
}

// switchToMap prepares d for a change that is not an append. It builds the map if
// necessary, and discards the sorted slice.
func (d *directory) switchToMap() {
	if d.byName == nil {
		d.byName = make(map[string]*Node, len(d.sorted))
		for _, child := range d.sorted {
			d.byName[child.name] = child
		}
	}
	d.sorted = nil
}

// canAppend reports whether d is still only a slice and name sorts after every child.
func (d *directory) canAppend(name string) bool {
	return d.byName == nil && (len(d.sorted) == 0 || d.sorted[len(d.sorted)-1].name < name)
}

// NewRoot returns an empty root directory that no line has described.
func NewRoot() *Node { return &Node{Inode: impliedDir(lexer.Position{})} }

// impliedDir returns the inode of a directory that no line describes.
func impliedDir(pos lexer.Position) *Inode {
	return &Inode{Kind: Dir, Mode: 0o755, Time: NoTime, Implied: true, Pos: pos}
}

// Name returns the last part of the node's path, or "" for the root.
func (n *Node) Name() string { return n.name }

// Parent returns the directory that holds n, or nil.
func (n *Node) Parent() *Node { return n.parent }

// Path returns the path from the root with no leading slash, or "." for the root.
func (n *Node) Path() string {
	if n.parent == nil {
		return "."
	}
	var names []string
	for ; n.parent != nil; n = n.parent {
		names = append(names, n.name)
	}
	slices.Reverse(names)
	return strings.Join(names, "/")
}

// Errorf returns an error that names the node's path and its line.
func (n *Node) Errorf(format string, args ...any) error {
	return n.Pos.Errorf("%q: "+format, append([]any{n.Path()}, args...)...)
}

// Child returns the child of n that has the given name, or nil.
func (n *Node) Child(name string) *Node {
	d := n.dir
	if d == nil || d.canAppend(name) {
		return nil
	}
	if d.byName != nil {
		return d.byName[name]
	}
	compareName := func(child *Node, name string) int { return strings.Compare(child.name, name) }
	if i, ok := slices.BinarySearchFunc(d.sorted, name, compareName); ok {
		return d.sorted[i]
	}
	return nil
}

// Len returns the number of children.
func (n *Node) Len() int {
	if n.dir == nil {
		return 0
	}
	return max(len(n.dir.byName), len(n.dir.sorted))
}

// Children returns the children, sorted by name. Later changes to n leave the
// slice as it is, so a caller can change n while it ranges over them.
func (n *Node) Children() []*Node {
	if n.Len() == 0 {
		return nil
	}
	if n.dir.sorted == nil {
		n.dir.sorted = make([]*Node, 0, n.Len())
		for _, child := range n.dir.byName {
			n.dir.sorted = append(n.dir.sorted, child)
		}
		slices.SortFunc(n.dir.sorted, func(a, b *Node) int { return strings.Compare(a.name, b.name) })
	}
	return n.dir.sorted
}

// Link adds inode to the directory n under the given name, and returns the new node. Any
// existing child of that name is replaced.
func (n *Node) Link(name string, inode *Inode) *Node {
	child := &Node{Inode: inode}
	n.Adopt(name, child)
	return child
}

// Adopt moves child and its descendants into n under the given name.
func (n *Node) Adopt(name string, child *Node) {
	child.Remove()
	if n.dir == nil {
		n.dir = new(directory)
	}
	child.name, child.parent = name, n
	if n.dir.canAppend(name) {
		n.dir.sorted = append(n.dir.sorted, child)
	} else {
		n.dir.switchToMap()
		n.dir.byName[name] = child
	}
}

// Remove takes n and its descendants out of the parent directory.
func (n *Node) Remove() {
	if n.parent != nil {
		n.parent.dir.switchToMap()
		if n.parent.dir.byName[n.name] == n { // Another node may have replaced n.
			delete(n.parent.dir.byName, n.name)
		}
		n.parent = nil
	}
}

// Contains reports whether other is n or a descendant of n.
func (n *Node) Contains(other *Node) bool {
	for other != nil && other != n {
		other = other.parent
	}
	return other != nil
}
