package rule

import "mogrify/transform/tree"

// A subject is the entry that a test or an operation is working on.
type subject struct {
	// Inode is normally the inode of node. Within the test stat(), which follows a symbolic link,
	// Inode belongs to the link's target. Inode can also be a copy, so that a rule does not change a
	// hard-linked inode twice; see [hardLink.subjectFor].
	*tree.Inode
	node   *tree.Node
	depth  int // the number of names in the path; 0 for the root
	runner *Runner
}

// absolutePath returns the entry's path with a leading slash.
func (s *subject) absolutePath() string {
	if s.depth == 0 {
		return "/"
	}
	return "/" + s.node.Path()
}

// content returns the content of a file, and locates the payload if necessary. After an
// error, it tells the runner and returns nil.
func (s *subject) content() *tree.Content {
	if s.Content == nil {
		n := s.node
		if n.Inode != s.Inode { // Within stat(), the inode belongs to the link's target.
			n = followLink(n)
		}
		_, err := s.runner.Tree.Content(n) // This stores the content in n's inode.
		s.runner.fail(err)
	}
	return s.Content
}

// newSubject returns the subject for n, or nil if n is nil.
func (r *Runner) newSubject(n *tree.Node) *subject {
	if n == nil {
		return nil
	}
	s := &subject{Inode: n.Inode, node: n, runner: r}
	for ; n.Parent() != nil; n = n.Parent() {
		s.depth++
	}
	return s
}

// relativeTarget returns the entry that a symbolic link leads to. It returns nil if the link is broken, if
// any link on the way has an absolute target, or if a ".." would go above the root.
func (s *subject) relativeTarget() *tree.Node {
	n, _ := s.node.Parent().Lookup(s.node.Name(), tree.Relative|tree.Follow)
	return n
}

// targetInode returns the inode that a symbolic link leads to, or nil if the link is
// broken.
func (s *subject) targetInode() *tree.Inode {
	if s.runner.Follow != nil {
		return s.runner.Follow(s.node)
	}
	if n := followLink(s.node); n != nil {
		return n.Inode
	}
	return nil
}
