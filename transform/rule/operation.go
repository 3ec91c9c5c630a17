package rule

import (
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/transform"
	"mogrify/transform/tree"
)

// An operation changes an entry that has passed a rule's tests.
type operation func(*subject) error

// An operationDef is one row of the table of operations.
type operationDef struct {
	name    string
	args    int // the number of arguments: 0 or 1
	compile func(arg string) (operation, error)
	prepare func(*Runner) error // runs before each pass; may be nil
}

// operationDefs lists the operations that rules have and transforms do not.
var operationDefs = []operationDef{
	{"chmod", 1, compileChmod, nil},
	{"gnu-chmod", 1, compileGNUChmod, nil},
	{"gnu-chown", 1, compileGNUChown, nil},
	{"move", 1, compileMove, nil},
	{"xattrs-exclude", 1, compileXattrsExclude, nil},
	// xattrs-include collects its patterns over all the names of an inode, and then applies them together.
	// It needs the link counts to know which inodes have several names.
	{"xattrs-include", 1, compileXattrsInclude, (*Runner).countLinks},
	{"shift-ids", 1, compileShiftIDs, nil},
	{"touch-newest", 0, compileTouchNewest, nil},
	{"noop", 0, func(string) (operation, error) { return func(*subject) error { return nil }, nil }, nil},
}

// parse compiles text, which is a use of this operation in the rule r.
func (def *operationDef) parse(text string, r *Rule) (operation, error) {
	words, err := transform.Words(text)
	if err != nil {
		return nil, err
	}
	if len(words) != 1+def.args {
		return nil, fmt.Errorf("wrong number of arguments in %q", lexer.Shorten(text))
	}
	if def.prepare != nil {
		r.prepare = append(r.prepare, def.prepare)
	}
	return def.compile(strings.Join(words[1:], "")) // This is the only argument, or "" if there is none.
}

// parseOperation compiles the value of a do= attribute. The operation is either in
// [operationDefs] or is one of the operations of transforms.
func parseOperation(text string, r *Rule) (operation, error) {
	name, _, _ := strings.Cut(strings.TrimSpace(text), " ")
	suggestions := map[string]string{
		"chown": "set owner USER", "chgrp": "set group GROUP", "exclude": "drop", "prune": "drop",
	}
	if meant := suggestions[name]; meant != "" {
		return nil, fmt.Errorf("unknown operation %q (did you mean %q?)", name, meant)
	}
	var names []string
	for _, def := range operationDefs {
		if def.name == name {
			return def.parse(text, r)
		}
		names = append(names, def.name)
	}
	op, err := transform.ParseOperation(text, names...)
	if err != nil {
		return nil, err
	}
	direct, err := compileDirect(op, r)
	if direct != nil || err != nil {
		return direct, err
	}
	return applyToLine(op), nil
}

// compileDirect is the fast path beside [applyToLine]. It handles the constant operations that the
// compilers of other languages produce: "drop", "set", and "default" for a squashfs attribute. They change
// the inode directly, without building a line. compileDirect returns nil for all other operations.
func compileDirect(op *transform.Operation, r *Rule) (operation, error) {
	words, constant := op.Constant()
	switch {
	case !constant:
		return nil, nil
	case words[0] == "drop":
		return drop, nil
	case words[0] != "set" && (words[0] != "default" || !strings.HasPrefix(words[1], "squashfs.")):
		return nil, nil
	case needsLine(words[1]):
		return nil, nil
	}
	name, value := words[1], words[2]
	if meant := map[string]string{"uid": "owner", "user": "owner", "gid": "group"}[name]; meant != "" {
		r.warnf("the attribute %s has no effect (did you mean %q?)", name, meant)
	}
	// A bad value is an error even if no entry matches. An owner or group may be a name,
	// which can be checked only once the tree is known.
	check := func(t *tree.Tree) error { return t.Set(&tree.Inode{Kind: tree.File}, name, value) }
	if name == "owner" || name == "group" {
		// The name is not checked ahead in the stage "stat". There a user may be missing from the tree
		// along with the files of that user's package, and the rule then matches nothing.
		if r.Turn.Name() != "stat" {
			r.prepare = append(r.prepare, func(r *Runner) error { return check(r.Tree) })
		}
	} else if err := check(nil); err != nil { // No other attribute needs a tree.
		return nil, err
	}
	return func(s *subject) error {
		s.runner.applyIncludes(s)
		if words[0] == "default" && s.Attr(name) != "" {
			return nil
		}
		return s.runner.Tree.Set(s.Inode, name, value)
	}, nil
}

// needsLine reports whether setting an attribute takes more than [tree.Tree.Set], because
// the attribute affects the entry's place, kind or content.
func needsLine(attr string) bool {
	special := []string{"path", "type", "action.hash", "link-group", "stage", "origin", "merge", "if-missing"}
	return slices.Contains(special, attr) || tree.IsContentAttr(attr)
}

// drop implements the operation "drop", which removes the entry from the tree.
func drop(s *subject) error {
	s.runner.drop(s)
	return nil
}

// applyToLine returns an operation that converts the entry to a line, runs a transform's
// operation on the line, and decodes the result back into the inode.
func applyToLine(op *transform.Operation) operation {
	var line lexer.Action
	return func(s *subject) error {
		r := s.runner
		r.applyIncludes(s)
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
		in.Links = s.Links
		in.Implied = s.Implied
		in.Pos = s.Pos
		// The inode is overwritten in place, so that all its names see the change.
		*s.Inode = *in
		if path := line.Get("path"); path != s.node.Path() {
			return r.planRename(s, path)
		}
		return nil
	}
}
