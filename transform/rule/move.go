package rule

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"strings"

	"mogrify/transform/tree"
)

// A move is a planned change to the path of an entry. Moves are planned while a pass
// walks the tree, and made when the pass ends. One rule may give the directory and
// another rule the name.
type move struct {
	rules []*Rule
	node  *tree.Node
	dir   *plannedDir // the new directory; nil if it stays the same
	name  string      // the new name; "" if it stays the same
}

// A plannedDir is the destination directory of a move, given as a node and a path from that node.
//
// For the "move" operation, start is the destination itself and path is empty, so the destination is
// still found if an earlier move relocates it. When a rule changes an entry's "path" attribute, start is
// the root and path is absolute, because the destination may not exist until the moves are made.
type plannedDir struct {
	start *tree.Node
	path  string // empty, or with a final slash
}

// lookup returns the directory as the tree now has it.
func (d *plannedDir) lookup(how tree.Walk) (*tree.Node, error) {
	return d.start.Lookup(d.path+".", how)
}

// leadsTo reports whether d exists, and is dir.
func (d *plannedDir) leadsTo(dir *tree.Node) bool {
	found, _ := d.lookup(0)
	return found == dir
}

// compileMove compiles move PATH, which works as mv does. If PATH is a directory, the
// entry moves into it. Otherwise PATH is the entry's new path, whose parent must exist.
// As in mksquashfs, a move that cannot be made is only a warning.
func compileMove(to string) (operation, error) {
	if to == "" {
		return nil, errors.New("move needs a path")
	}
	return func(s *subject) error {
		if err := s.runner.planMove(s, to); err != nil {
			s.runner.warnNotMoved(s.runner.rule, s.node, err)
		}
		return nil
	}, nil
}

// planMove plans the move of s to the path dest, which is relative to the entry's
// directory. It fails if an earlier rule has planned a conflicting move.
func (r *Runner) planMove(s *subject, dest string) error {
	from := s.node.Parent()
	if from == nil {
		return errors.New("it is the root")
	}
	var parent, name string
	// With no flags, Lookup does not follow a symbolic link at the end of the path. A failed lookup gives
	// nil.
	dir, _ := from.Lookup(dest, 0)
	if dir == nil || dir.Kind != tree.Dir {
		parent, name = path.Split(strings.TrimRight(dest, "/"))
		// The final "." makes Lookup follow parent if it is a symbolic link, and fail unless it leads to a
		// directory.
		dir, _ = from.Lookup(parent+".", 0)
		if dir == nil || name == "." || name == ".." {
			return fmt.Errorf("there is no directory %q", parent)
		}
	}
	m := r.moveOf(s)
	// A rename within the directory keeps the directory that an earlier rule has chosen.
	changesDir := dir != from
	hasOtherDir := changesDir && m.dir != nil && !m.dir.leadsTo(dir)
	if hasOtherDir || m.name != "" && name != "" && m.name != name {
		return fmt.Errorf("the rule at %s moves it elsewhere", m.rules[0].Pos)
	}
	if changesDir && m.dir == nil {
		m.dir = &plannedDir{start: dir}
	}
	m.name = cmp.Or(name, m.name)
	m.rules = append(m.rules, r.rule)
	return nil
}

// planRename plans the move for an operation that has changed the entry's path attribute. Unlike
// planMove, it overrides earlier plans and allows a directory that is missing.
func (r *Runner) planRename(s *subject, to string) error {
	if err := tree.CheckPath(to); err != nil {
		return err
	}
	dirPath, name := path.Split(path.Clean("/" + to))
	if name == "" || s.node.Parent() == nil {
		return errors.New("the root cannot be moved or replaced")
	}
	m := r.moveOf(s)
	m.dir = &plannedDir{r.Tree.Root, dirPath}
	m.name = name
	m.rules = append(m.rules, r.rule)
	return nil
}

// moveOf returns the planned move of the current entry, and starts one if there is none.
func (r *Runner) moveOf(s *subject) *move {
	if n := len(r.moves); n == 0 || r.moves[n-1].node != s.node {
		r.moves = append(r.moves, move{node: s.node})
	}
	return &r.moves[len(r.moves)-1]
}

// makeMoves makes the planned moves in order, and warns of those that are impossible.
func (r *Runner) makeMoves() {
	for _, m := range r.moves {
		if !r.Tree.Root.Contains(m.node) { // The entry was dropped after its move was planned.
			continue
		}
		var err error
		dir := m.node.Parent()
		name := cmp.Or(m.name, m.node.Name())
		switch {
		case m.dir == nil:
		case m.dir.path != "" && strings.HasPrefix(m.dir.path, "/"+m.node.Path()+"/"):
			dir = m.node // The move is refused below, so no directory may be created for it.
		default:
			dir, err = m.dir.lookup(tree.Create)
		}
		switch {
		case err != nil:
		case dir.Child(name) == m.node:
			// The entry is already in place.
		case dir.Child(name) != nil:
			err = fmt.Errorf("%q is there already", dir.Child(name).Path())
		case !r.Tree.Root.Contains(dir):
			err = errors.New("the destination was dropped")
		case m.node.Contains(dir):
			err = errors.New("the destination is inside it")
		default:
			r.trace(r.newSubject(m.node), func() { dir.Adopt(name, m.node) }, m.rules...)
		}
		if err != nil {
			r.warnNotMoved(m.rules[0], m.node, err)
		}
	}
	r.moves = nil
}

func (r *Runner) warnNotMoved(rule *Rule, n *tree.Node, err error) {
	r.Warn(rule.Pos.Errorf("%q is not moved: %w", n.Path(), err).Error())
}
