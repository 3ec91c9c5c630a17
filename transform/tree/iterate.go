package tree

import (
	"hash/maphash"
	"iter"
)

// All yields n and its descendants. A directory comes before its children, and the
// children are sorted by name.
func (n *Node) All() iter.Seq[*Node] {
	return func(yield func(*Node) bool) { n.walk(yield) }
}

// walk implements [Node.All]. It returns false once yield has returned false.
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

// Paths is like [Node.All], but also yields each node's path relative to n. The path of n
// itself is ".".
func (n *Node) Paths() iter.Seq2[string, *Node] {
	return func(yield func(string, *Node) bool) {
		if yield(".", n) {
			n.walkPaths("", yield)
		}
	}
}

// walkPaths yields the descendants of n, with prefix before each path. It returns false
// once yield has returned false.
func (n *Node) walkPaths(prefix string, yield func(string, *Node) bool) bool {
	for _, child := range n.Children() {
		path := prefix + child.name
		if !yield(path, child) || child.Len() > 0 && !child.walkPaths(path+"/", yield) {
			return false
		}
	}
	return true
}

// Inodes is like [Node.All], but yields only the first name of each inode.
func (n *Node) Inodes() iter.Seq[*Node] {
	return func(yield func(*Node) bool) {
		// The value for a shared inode is true until its first name has been yielded.
		pending := n.sharedInodes()
		n.walk(func(node *Node) bool {
			if first, isShared := pending[node.Inode]; isShared {
				pending[node.Inode] = false
				return !first || yield(node)
			}
			return yield(node)
		})
	}
}

// sharedInodes returns the inodes that have several names below n.
//
// A set of all inodes would be as large as the tree, so a Bloom filter with one hash
// function picks candidates first. The second name of an inode always finds the inode's
// bit set, so no shared inode is missed. A last pass counts the names of the candidates,
// which removes those that were only hash collisions.
func (n *Node) sharedInodes() map[*Inode]bool {
	count := 0
	for range n.All() {
		count++
	}
	seed := maphash.MakeSeed()
	filter := make([]uint64, count/4+1) // The filter has 16 bits for each node.
	nameCounts := map[*Inode]int{}      // The keys are the candidates.
	for node := range n.All() {
		bit := maphash.Comparable(seed, node.Inode) % uint64(64*len(filter))
		if filter[bit/64]&(1<<(bit%64)) != 0 {
			nameCounts[node.Inode] = 0
		}
		filter[bit/64] |= 1 << (bit % 64)
	}
	shared := map[*Inode]bool{}
	for node := range n.All() {
		if namesSoFar, isCandidate := nameCounts[node.Inode]; isCandidate && node.Kind != Dir {
			nameCounts[node.Inode]++
			if namesSoFar > 0 {
				shared[node.Inode] = true
			}
		}
	}
	return shared
}

// CountLinks sets [Inode.Links] for n and its descendants.
func (n *Node) CountLinks() {
	for node := range n.All() {
		node.Links = 0
	}
	for node := range n.All() {
		node.Links++
		if node.Kind != Dir {
			continue
		}
		node.Links++ // The directory's "." is a link.
		if node != n {
			node.parent.Links++ // The directory's ".." is a link to the parent.
		}
	}
}

// Newest returns the latest timestamp of n and its descendants, or NoTime.
func (n *Node) Newest() int64 {
	newest := int64(NoTime)
	for node := range n.All() {
		newest = max(newest, node.Time)
	}
	return newest
}
