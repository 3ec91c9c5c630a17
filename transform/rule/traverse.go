package rule

import (
	"context"
	"slices"
	"strings"

	"mogrify/transform/tree"
)

// applyBelow applies the rules to all below dir, each directory before its children.
func (r *Runner) applyBelow(dir *subject) {
	r.fail(context.Cause(r.ctx))
	s := &subject{depth: dir.depth + 1, run: r}
	for _, n := range dir.node.Children() {
		if r.err != nil {
			return
		}
		s.Inode, s.node = n.Inode, n
		r.apply(s)
		if r.dropped {
			remove(n)
		} else if n.Len() > 0 {
			r.applyBelow(s)
		}
	}
}

func remove(n *tree.Node) {
	n.Parent().Emptied = true
	n.Remove()
}

// applyUpwards drops nothing before the end of a round, so that what a test finds
// elsewhere does not depend on how the names sort.
func (r *Runner) applyUpwards() {
	for _, round := range r.rounds() {
		r.fail(context.Cause(r.ctx))
		var dropped []*tree.Node
		s := &subject{run: r}
		for i := 0; i < len(round) && r.err == nil; i++ {
			s.Inode, s.node, s.depth = round[i].node.Inode, round[i].node, round[i].depth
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

// A place is an entry that waits for its round.
type place struct {
	node  *tree.Node
	depth int
}

// rounds divides up all entries but the root. Symbolic links come first, as in
// mksquashfs, each after those that it leads through. The rest come level by
// level, the deepest first.
func (r *Runner) rounds() [][]place {
	var links, levels [][]place
	put := func(rounds *[][]place, i int, p place) {
		for len(*rounds) <= i {
			*rounds = append(*rounds, nil)
		}
		round := (*rounds)[i]
		if len(round) == cap(round) { // doubles, where append would grow by a quarter
			round = slices.Grow(round, len(round))
		}
		(*rounds)[i] = append(round, p)
	}
	ranks := map[*tree.Node]int{}
	var collect func(dir *tree.Node, depth int)
	collect = func(dir *tree.Node, depth int) {
		for _, n := range dir.Children() {
			if n.Kind == tree.Symlink {
				put(&links, rank(n, ranks), place{n, depth})
			} else {
				put(&levels, depth, place{n, depth})
				collect(n, depth+1)
			}
		}
	}
	collect(r.Tree.Root, 1)
	slices.Reverse(levels)
	return append(links, levels...)
}

// rank is higher for a link than for any that it leads through, except in a loop.
func rank(link *tree.Node, known map[*tree.Node]int) int {
	if r, ok := known[link]; ok {
		return r
	}
	known[link] = 0
	if strings.HasPrefix(link.Source, "/") { // which leads out of the image
		return 0
	}
	highest, n := 0, link.Parent()
	for name := range strings.SplitSeq(link.Source, "/") {
		n, _ = n.Lookup(name, tree.Relative)
		if n != nil && n.Kind == tree.Symlink {
			highest = max(highest, rank(n, known)+1)
			n, _ = n.Parent().Lookup(name, tree.Relative|tree.Follow)
		}
		if n == nil {
			break
		}
	}
	known[link] = highest
	return highest
}
