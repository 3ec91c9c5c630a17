// Package tree holds a filesystem image in memory. A [Builder] takes entry
// lines in any order and joins them into a [Tree] of [Node]s, which are names,
// and [Inode]s, which hard links share. Rules change the tree, the writers read
// it, and [Node.Lines] turns it back into lines.
package tree

import (
	"hash/maphash"
	"iter"
	"slices"
	"strings"

	"mogrify/lexer"
)

// A Node is a name in a directory, or the root.
type Node struct {
	*Inode
	name   string
	parent *Node
	dir    *directory // nil until it has a child
	seq    int32      // the rank of the line that made it, or 0 if none did
	// Emptied is set once a rule has dropped a child.
	Emptied bool
	// Sealed marks an entry of an image that is appended to. Rules see it, but
	// neither they nor SOURCE_DATE_EPOCH change it.
	Sealed bool
}

// A directory whose names all came in order, as they mostly do, needs no map.
type directory struct {
	byName map[string]*Node // nil until the order is broken
	sorted []*Node          // nil when byName is newer
}

// unsort prepares d for a change that is not an append.
func (d *directory) unsort() {
	if d.byName == nil {
		d.byName = make(map[string]*Node, len(d.sorted))
		for _, child := range d.sorted {
			d.byName[child.name] = child
		}
	}
	d.sorted = nil
}

// endsBefore reports whether name would be the last, as far as sorted tells.
func (d *directory) endsBefore(name string) bool {
	return d.byName == nil && (len(d.sorted) == 0 || d.sorted[len(d.sorted)-1].name < name)
}

// NewRoot returns an empty root directory that no line has described.
func NewRoot() *Node { return &Node{Inode: impliedDir(lexer.Position{})} }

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

// Child returns the node of that name in n, or nil.
func (n *Node) Child(name string) *Node {
	switch d := n.dir; {
	case d == nil || d.endsBefore(name):
	case d.byName != nil:
		return d.byName[name]
	default:
		if i, ok := slices.BinarySearchFunc(d.sorted, name, func(child *Node, name string) int { return strings.Compare(child.name, name) }); ok {
			return d.sorted[i]
		}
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

// Link gives inode a name in n, in place of whatever had that name.
func (n *Node) Link(name string, inode *Inode) *Node {
	child := &Node{Inode: inode}
	n.Adopt(name, child)
	return child
}

// Adopt moves child, with all below it, into n under the given name.
func (n *Node) Adopt(name string, child *Node) {
	child.Remove()
	if n.dir == nil {
		n.dir = new(directory)
	}
	child.name, child.parent = name, n
	if n.dir.endsBefore(name) {
		n.dir.sorted = append(n.dir.sorted, child)
	} else {
		n.dir.unsort()
		n.dir.byName[name] = child
	}
}

// Remove takes n, with all below it, out of its directory.
func (n *Node) Remove() {
	if n.parent != nil {
		n.parent.dir.unsort()
		delete(n.parent.dir.byName, n.name)
		n.parent = nil
	}
}

// Contains reports whether other is n or lies below it.
func (n *Node) Contains(other *Node) bool {
	for other != nil && other != n {
		other = other.parent
	}
	return other != nil
}

// All yields n and all below it: a directory, then its children by name.
func (n *Node) All() iter.Seq[*Node] {
	return func(yield func(*Node) bool) { n.walk(yield) }
}

func (n *Node) walk(yield func(*Node) bool) bool {
	if !yield(n) {
		return false
	}
	for _, child := range n.Children() {
		if !child.walk(yield) {
			return false
		}
	}
	return true
}

// Paths is [Node.All] with each node's path from n, which is "." for n itself.
func (n *Node) Paths() iter.Seq2[string, *Node] {
	return func(yield func(string, *Node) bool) {
		_ = yield(".", n) && n.walkPaths("", yield)
	}
}

func (n *Node) walkPaths(prefix string, yield func(string, *Node) bool) bool {
	for _, child := range n.Children() {
		path := prefix + child.name
		if !yield(path, child) || child.Len() > 0 && !child.walkPaths(path+"/", yield) {
			return false
		}
	}
	return true
}

// CountLinks sets [Inode.Links] for n and all below it.
func (n *Node) CountLinks() {
	for node := range n.All() {
		node.Links = 0
	}
	for node := range n.All() {
		node.Links++
		if node.Kind != Dir {
			continue
		}
		node.Links++ // for its "."
		if node != n {
			node.parent.Links++
		}
	}
}

// sharedInodes returns those that have several names below n. It goes by a
// filter first, since a set of all inodes would be as large as the tree.
func (n *Node) sharedInodes() map[*Inode]bool {
	count := 0
	for range n.All() {
		count++
	}
	seed, seen := maphash.MakeSeed(), make([]uint64, count/4+1) // 16 bits for each
	names := map[*Inode]int{}
	for node := range n.All() {
		bit := maphash.Comparable(seed, node.Inode) % uint64(64*len(seen))
		if seen[bit/64]&(1<<(bit%64)) != 0 {
			names[node.Inode] = 0
		}
		seen[bit/64] |= 1 << (bit % 64)
	}
	shared := map[*Inode]bool{}
	for node := range n.All() {
		if earlier, suspect := names[node.Inode]; suspect && node.Kind != Dir {
			names[node.Inode]++
			if earlier > 0 {
				shared[node.Inode] = true
			}
		}
	}
	return shared
}

// Inodes is like [Node.All], but yields only the first name of each inode.
func (n *Node) Inodes() iter.Seq[*Node] {
	return func(yield func(*Node) bool) {
		toCome := n.sharedInodes()
		n.walk(func(node *Node) bool {
			if first, isShared := toCome[node.Inode]; isShared {
				toCome[node.Inode] = false
				return !first || yield(node)
			}
			return yield(node)
		})
	}
}
