package rule

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"mogrify/lexer"
	"mogrify/transform"
	"mogrify/transform/tree"
)

// An operation changes an entry that has passed a rule's tests.
type operation func(*subject) error

// A verb is an operation that transforms do not have.
type verb struct {
	name    string
	args    int // 0 or 1
	compile func(arg string) (operation, error)
	prepare func(*Runner) error // before each pass; may be nil
}

var verbs = []verb{
	{"chmod", 1, compileChmod, nil},
	{"gnu-chmod", 1, compileGNUChmod, nil},
	{"gnu-chown", 1, compileGNUChown, nil},
	{"move", 1, compileMove, nil},
	{"xattrs-exclude", 1, compileXattrsExclude, nil},
	{"xattrs-include", 1, compileXattrsInclude, (*Runner).countLinks}, // to wait for an inode's other names
	{"shift-ids", 1, compileShiftIDs, nil},
	{"touch-newest", 0, compileTouchNewest, nil},
	{"noop", 0, func(string) (operation, error) { return func(*subject) error { return nil }, nil }, nil},
}

func (v *verb) parse(text string, r *Rule) (operation, error) {
	words, err := transform.Words(text)
	if err != nil {
		return nil, err
	}
	if len(words) != 1+v.args {
		return nil, fmt.Errorf("wrong number of arguments in %q", lexer.Shorten(text))
	}
	if v.prepare != nil {
		r.prepare = append(r.prepare, v.prepare)
	}
	return v.compile(strings.Join(words[1:], ""))
}

func parseOperation(text string, r *Rule) (operation, error) {
	name, _, _ := strings.Cut(strings.TrimSpace(text), " ")
	if meant := map[string]string{"chown": "set owner USER", "chgrp": "set group GROUP", "exclude": "drop", "prune": "drop"}[name]; meant != "" {
		return nil, fmt.Errorf("unknown operation %q (did you mean %q?)", name, meant)
	}
	var names []string
	for _, v := range verbs {
		if v.name == name {
			return v.parse(text, r)
		}
		names = append(names, v.name)
	}
	op, err := transform.ParseOperation(text, names...)
	if err != nil {
		return nil, err
	}
	direct, err := compileDirect(op, r)
	if direct != nil || err != nil {
		return direct, err
	}
	return throughLine(op), nil
}

// compileDirect is the fast path beside throughLine, for the operations that
// the compilers produce. It returns nil for all others.
func compileDirect(op *transform.Operation, r *Rule) (operation, error) {
	words, constant := op.Constant()
	switch {
	case !constant:
		return nil, nil
	case words[0] == "drop":
		return drop, nil
	case words[0] != "set" && (words[0] != "default" || !strings.HasPrefix(words[1], "squashfs.")):
		return nil, nil
	case slices.Contains([]string{"path", "type", "action.hash", "link-group", "stage", "origin"}, words[1]) || tree.IsContentAttr(words[1]):
		return nil, nil
	}
	name, value := words[1], words[2]
	if meant := map[string]string{"uid": "owner", "user": "owner", "gid": "group"}[name]; meant != "" {
		r.Warnings = append(r.Warnings, r.Pos.Errorf("the attribute %s has no effect (did you mean %q?)", name, meant))
	}
	// A bad value is an error even if nothing matches. Names need the tree.
	check := func(t *tree.Tree) error { return t.Set(&tree.Inode{Kind: tree.File}, name, value) }
	if name == "owner" || name == "group" {
		if r.Turn.Name() != "stat" { // where a user may be missing along with a package's files
			r.prepare = append(r.prepare, func(r *Runner) error { return check(r.Tree) })
		}
	} else if err := check(nil); err != nil {
		return nil, err
	}
	return func(s *subject) error {
		s.run.flushXattrs(s)
		if words[0] == "default" && s.Attr(name) != "" {
			return nil
		}
		return s.run.Tree.Set(s.Inode, name, value)
	}, nil
}

func drop(s *subject) error {
	s.run.drop(s)
	return nil
}

// throughLine runs a transform's operation on the line that describes the entry.
func throughLine(op *transform.Operation) operation {
	var line lexer.Action
	return func(s *subject) error {
		r := s.run
		r.flushXattrs(s)
		s.Line(s.node.Path(), &line)
		line.Protect()
		scope := transform.Scope{Action: &line, Print: r.Print}
		if err := op.Apply(&scope); err != nil {
			return err
		}
		for _, e := range scope.Emitted {
			if e.Action != nil {
				e.Action.Pos = r.rule.Pos
				r.emitted = append(r.emitted, e.Action)
			}
		}
		if scope.Dropped {
			r.drop(s)
			return nil
		}
		in, err := r.Tree.Decode(&line)
		if err != nil {
			return err
		}
		if in.SameContent(s.Inode) {
			in.Content = s.Content
		}
		in.Links, in.Implied, in.Pos = s.Links, s.Implied, s.Pos
		*s.Inode = *in // in place, for the other names of a hard link
		if path := line.Get("path"); path != s.node.Path() {
			return r.planRename(s, path)
		}
		return nil
	}
}

func compileChmod(text string) (operation, error) {
	mode, err := ParseMode(text)
	return func(s *subject) error {
		if s.Kind != tree.Symlink {
			s.Mode = mode.Apply(s.Mode, s.Kind == tree.Dir)
		}
		return nil
	}, err
}

func compileGNUChmod(text string) (operation, error) {
	mode, err := ParseMode(text)
	return func(s *subject) error {
		if s.Kind != tree.Symlink {
			s.Mode = mode.applyAsGNU(s.Mode, s.Kind == tree.Dir)
		}
		return nil
	}, err
}

// compileGNUChown takes USER:GROUP. As Linux does, it takes the privileges from
// anything but a directory, even if the owner stays the same.
func compileGNUChown(text string) (operation, error) {
	user, group, _ := strings.Cut(text, ":")
	if user == "" || group == "" {
		return nil, fmt.Errorf("gnu-chown needs USER:GROUP, not %q", lexer.Shorten(text))
	}
	return func(s *subject) error {
		const setUID, setGID, groupExecute = 0o4000, 0o2000, 0o010
		if s.Kind != tree.Dir {
			s.Mode &^= setUID
			if s.Mode&groupExecute != 0 {
				s.Mode &^= setGID
			}
			s.KeepXattrs(func(name string) bool { return name != "security.capability" })
		}
		t := s.run.Tree
		return cmp.Or(t.Set(s.Inode, "owner", user), t.Set(s.Inode, "group", group))
	}, nil
}

func compileShiftIDs(text string) (operation, error) {
	by, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return nil, fmt.Errorf("shift-ids needs a number, not %q", lexer.Shorten(text))
	}
	return func(s *subject) error {
		if uint64(max(s.UID, s.GID))+by >= math.MaxUint32 {
			return fmt.Errorf("%d more is too much for the owner %d or the group %d", by, s.UID, s.GID)
		}
		s.UID, s.GID = s.UID+uint32(by), s.GID+uint32(by)
		return nil
	}, nil
}
