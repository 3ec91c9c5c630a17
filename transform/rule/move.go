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
	rules   []*Rule
	node    *tree.Node
	dir     *tree.Node // the new directory; nil if it stays the same or dirPath gives it
	dirPath string     // the path of the new directory, which is created if it is missing
	name    string     // the new name; "" if it stays the same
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
	if dir == from {
		dir = m.dir
	}
	plannedDir := m.dir
	if m.dirPath != "" {
		// If the planned directory does not exist yet, plannedDir is nil, and any new directory conflicts with it.
		plannedDir, _ = r.Tree.Root.Lookup(m.dirPath+".", 0)
	}
	hasOtherDir := dir != nil && (m.dir != nil || m.dirPath != "") && plannedDir != dir
	if hasOtherDir || m.name != "" && name != "" && m.name != name {
		return fmt.Errorf("the rule at %s moves it elsewhere", m.rules[0].Pos)
	}
	m.dir = dir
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
		return errors.New("nothing can be moved to or from the root's place")
	}
	m := r.moveOf(s)
	m.dir = nil
	m.dirPath = dirPath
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
		dir := cmp.Or(m.dir, m.node.Parent())
		name := cmp.Or(m.name, m.node.Name())
		if strings.HasPrefix(m.dirPath, "/"+m.node.Path()+"/") {
			dir = m.node // The move is refused below, so no directory may be created for it.
		} else if m.dirPath != "" {
			dir, err = r.Tree.Root.Lookup(m.dirPath+".", tree.Create)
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
