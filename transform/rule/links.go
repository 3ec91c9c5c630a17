package rule

import (
	"strings"

	"mogrify/transform/tree"
)

// The tests here ask about an entry other than the one at hand.

func (r *Runner) subject(n *tree.Node) *subject {
	s := &subject{Inode: n.Inode, node: n, run: r}
	if n.Parent() != nil {
		s.path = n.Path()
		s.depth = strings.Count(s.path, "/") + 1
	}
	return s
}

// target returns what a symbolic link leads to in the end, or nil.
func (s *subject) target(how tree.Walk) *tree.Node {
	n, _ := s.node.Parent().Lookup(s.node.Name(), how|tree.Follow)
	return n
}

// inner parses an argument that is an expression itself.
func (p *parser) inner(text string) (*expr, error) { return parseExpr(text, p.rule, p.depth+1) }

// compileReadlink tests what is no link as it is, which the manual promises.
func compileReadlink(p *parser, args []string) (test, error) {
	e, err := p.inner(args[0])
	return func(s *subject) bool {
		n := s.node
		if s.Kind == tree.Symlink {
			n = s.target(tree.Relative)
		}
		return n != nil && e.eval(s.run.subject(n), nil)
	}, err
}

// compileStat takes the properties from the target, and the name from the link.
func compileStat(p *parser, args []string) (test, error) {
	e, err := p.inner(args[0])
	return func(s *subject) bool {
		if s.Kind != tree.Symlink {
			return e.eval(s, nil)
		}
		n, through := s.target(0), *s
		if n == nil {
			return false
		}
		through.Inode = n.Inode
		return e.eval(&through, nil)
	}, err
}

func compileEval(p *parser, args []string) (test, error) {
	e, err := p.inner(args[1])
	first, rest, _ := strings.Cut(args[0], "/")
	return func(s *subject) bool {
		from, path := s.node, args[0]
		switch {
		case first == "":
			from, path = s.run.Tree.Root, strings.TrimLeft(rest, "/")
		case first == "..": // the one step that what is no directory can take
			from, path = from.Parent(), strings.TrimLeft(rest, "/")
		}
		if from == nil {
			return false
		}
		n, _ := from.Lookup(path, tree.Follow|tree.Relative)
		return n != nil && e.eval(s.run.subject(n), nil)
	}, err
}
