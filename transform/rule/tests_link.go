package rule

import (
	"strings"

	"mogrify/transform/tree"
)

// The tests here ask about an entry other than the one at hand.

// subject returns nil if n is nil.
func (r *Runner) subject(n *tree.Node) *subject {
	if n == nil {
		return nil
	}
	s := &subject{Inode: n.Inode, node: n, run: r}
	for ; n.Parent() != nil; n = n.Parent() {
		s.depth++
	}
	return s
}

// target returns what a symbolic link leads to in the end, or nil.
func (s *subject) target(how tree.Walk) *tree.Node {
	n, _ := s.node.Parent().Lookup(s.node.Name(), how|tree.Follow)
	return n
}

// compileReadlink tests any other kind of entry itself, as the manual promises.
func compileReadlink(p *parser, args []string) (test, error) {
	e, err := p.inner(args[0])
	return func(s *subject) bool {
		if s.Kind != tree.Symlink {
			return e.evalAt(s.run, s, "")
		}
		return e.evalAt(s.run, s.run.subject(s.target(tree.Relative)), "")
	}, err
}

// compileStat takes the properties from the target, and the name from the link.
func compileStat(p *parser, args []string) (test, error) {
	e, err := p.inner(args[0])
	return func(s *subject) bool {
		if s.Kind != tree.Symlink {
			return e.evalAt(s.run, s, "")
		}
		through := *s
		through.Inode = s.targetInode()
		if through.Inode == nil {
			return e.evalAt(s.run, nil, "")
		}
		return e.evalAt(s.run, &through, "")
	}, err
}

func (s *subject) targetInode() *tree.Inode {
	if s.run.Follow != nil {
		return s.run.Follow(s.node)
	}
	if n := s.target(0); n != nil {
		return n.Inode
	}
	return nil
}

func compileEval(p *parser, args []string) (test, error) {
	e, err := p.inner(args[1])
	first, rest, _ := strings.Cut(args[0], "/")
	return func(s *subject) bool {
		n, path := s.node, args[0]
		switch {
		case strings.HasPrefix(path, "/"):
			n, path = s.run.Tree.Root, strings.TrimLeft(rest, "/")
		case first == "..": // the only step that works from a file too
			n, path = n.Parent(), strings.TrimLeft(rest, "/")
		}
		if n != nil && n.Kind == tree.Dir {
			n, _ = n.Lookup(path, tree.Follow|tree.Relative)
		} else {
			n = nil
		}
		other, label := s.run.subject(n), ""
		if s.run.log != nil && other != nil {
			label = other.absolute() + ","
		} else if s.run.log != nil {
			label = args[0] + ","
		}
		return e.evalAt(s.run, other, label)
	}, err
}
