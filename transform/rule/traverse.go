package rule

import (
	"context"
	"slices"
	"strings"

	"mogrify/transform/tree"
)

// applyTopDown applies the rules to the descendants of dir, to each directory before its
// children.
func (r *Runner) applyTopDown(dir *subject) {
	r.fail(context.Cause(r.ctx))
	s := &subject{depth: dir.depth + 1, runner: r}
	for _, n := range dir.node.Children() {
		if r.err != nil {
			return
		}
		s.Inode, s.node = n.Inode, n
		r.apply(s)
		if r.dropped {
			remove(n)
		} else if n.Len() > 0 {
			r.applyTopDown(s)
		}
	}
}

// remove takes a dropped entry out of the tree.
func remove(n *tree.Node) {
	n.Parent().Emptied = true
	n.Remove()
}

// applyBottomUp applies the rules to the entries round by round. Entries are removed only
// at the end of a round, so that what a test finds elsewhere in the tree does not depend
// on how the names sort.
func (r *Runner) applyBottomUp() {
	for _, round := range r.rounds() {
		r.fail(context.Cause(r.ctx))
		var dropped []*tree.Node
		s := &subject{runner: r}
		for i := 0; i < len(round) && r.err == nil; i++ {
			s.Inode = round[i].node.Inode
			s.node = round[i].node
			s.depth = round[i].depth
			r.apply(s)
			if r.dropped {
				dropped = append(dropped, s.node)
			}
		}
		for _, n := range dropped {
			remove(n)
		}
	}
}

// A roundEntry is an entry that waits for its round.
type roundEntry struct {
	node  *tree.Node
	depth int
}

// rounds divides all entries except the root into rounds. Symbolic links come first, as
// in mksquashfs, and each link comes after the links that it leads through. The other
// entries follow level by level, the deepest first.
func (r *Runner) rounds() [][]roundEntry {
	var links, levels [][]roundEntry
	put := func(rounds *[][]roundEntry, i int, p roundEntry) {
		for len(*rounds) <= i {
			*rounds = append(*rounds, nil)
		}
		round := (*rounds)[i]
		if len(round) == cap(round) {
			// This doubles the capacity, whereas append would add only a quarter.
			round = slices.Grow(round, len(round))
		}
		(*rounds)[i] = append(round, p)
	}
	ranks := map[*tree.Node]int{}
	var collect func(dir *tree.Node, depth int)
	collect = func(dir *tree.Node, depth int) {
		for _, n := range dir.Children() {
			if n.Kind == tree.Symlink {
				put(&links, linkRank(n, ranks), roundEntry{n, depth})
			} else {
				put(&levels, depth, roundEntry{n, depth})
				collect(n, depth+1)
			}
		}
	}
	collect(r.Tree.Root, 1)
	slices.Reverse(levels)
	return append(links, levels...)
}

// linkRank returns the number of the round for a symbolic link. A link ranks higher than
// every link that it leads through, unless they form a loop. The results are cached in
// the map ranks.
func linkRank(link *tree.Node, ranks map[*tree.Node]int) int {
	if r, ok := ranks[link]; ok {
		return r
	}
	ranks[link] = 0                          // This ends the recursion if the links form a loop.
	if strings.HasPrefix(link.Source, "/") { // An absolute link leads out of the image.
		return 0
	}
	highest := 0
	n := link.Parent()
	// Follow the target one name at a time. A failed lookup gives nil, which means that the link is broken.
	for name := range strings.SplitSeq(link.Source, "/") {
		n, _ = n.Lookup(name, tree.Relative)
		if n != nil && n.Kind == tree.Symlink {
			highest = max(highest, linkRank(n, ranks)+1)
			n, _ = n.Parent().Lookup(name, tree.Relative|tree.Follow)
		}
		if n == nil {
			break
		}
	}
	ranks[link] = highest
	return highest
}
