package rule

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"strings"

	"mogrify/transform/tree"
)

// A move is planned while a pass looks at the tree, and made when it ends.
// One rule may give the directory and another the name.
type move struct {
	rules   []*Rule
	node    *tree.Node
	dir     *tree.Node // nil to stay, or to use parents
	parents string     // a directory to make if it is missing
	name    string     // "" to keep it
}

// compileMove works as mv does: into a directory that exists, or else to a new
// name in one. As in mksquashfs, a move that cannot be made is only a warning.
func compileMove(to string) (operation, error) {
	if to == "" {
		return nil, errors.New("move needs a path")
	}
	return func(s *subject) error {
		if err := s.run.planMove(s, to); err != nil {
			s.run.warn(s.run.rule, s.node, err)
		}
		return nil
	}, nil
}

func (r *Runner) planMove(s *subject, to string) error {
	from := s.node.Parent()
	if from == nil {
		return errors.New("it is the root")
	}
	var parent, name string
	dir, _ := from.Lookup(to, 0)
	if dir == nil || dir.Kind != tree.Dir {
		parent, name = path.Split(strings.TrimRight(to, "/"))
		dir, _ = from.Lookup(parent+".", 0)
		if dir == nil || name == "." || name == ".." {
			return fmt.Errorf("there is no directory %q", parent)
		}
	}
	m := r.moveOf(s)
	if dir == from {
		dir = m.dir
	}
	if m.dir != nil && m.dir != dir || m.name != "" && name != "" && m.name != name {
		return fmt.Errorf("the rule at %s moves it elsewhere", m.rules[0].Pos)
	}
	m.dir, m.name = dir, cmp.Or(name, m.name)
	m.rules = append(m.rules, r.rule)
	return nil
}

// planRename is for an operation that has changed the attribute path.
func (r *Runner) planRename(s *subject, to string) error {
	if err := tree.CheckPath(to); err != nil {
		return err
	}
	parents, name := path.Split(path.Clean("/" + to))
	if name == "" || s.node.Parent() == nil {
		return errors.New("nothing can be moved to or from the root's place")
	}
	m := r.moveOf(s)
	m.dir, m.parents, m.name = nil, parents, name
	m.rules = append(m.rules, r.rule)
	return nil
}

func (r *Runner) moveOf(s *subject) *move {
	if n := len(r.moves); n == 0 || r.moves[n-1].node != s.node {
		r.moves = append(r.moves, move{node: s.node})
	}
	return &r.moves[len(r.moves)-1]
}

func (r *Runner) makeMoves() {
	for _, m := range r.moves {
		if !r.Tree.Root.Contains(m.node) {
			continue
		}
		var err error
		dir, name := cmp.Or(m.dir, m.node.Parent()), cmp.Or(m.name, m.node.Name())
		if m.parents != "" {
			dir, err = r.Tree.Root.Lookup(m.parents+".", tree.Create)
		}
		switch {
		case err != nil:
		case dir.Child(name) == m.node:
		case dir.Child(name) != nil:
			err = fmt.Errorf("%q is there already", dir.Child(name).Path())
		case !r.Tree.Root.Contains(dir):
			err = errors.New("the destination was dropped")
		case m.node.Contains(dir):
			err = errors.New("the destination is inside it")
		default:
			r.traced(r.subject(m.node), func() { dir.Adopt(name, m.node) }, m.rules...)
		}
		if err != nil {
			r.warn(m.rules[0], m.node, err)
		}
	}
	r.moves = nil
}

func (r *Runner) warn(rule *Rule, n *tree.Node, err error) {
	r.Warn(rule.Pos.Errorf("%q is not moved: %w", n.Path(), err).Error())
}
