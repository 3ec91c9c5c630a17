package rule

import (
	"strings"

	"mogrify/transform/tree"
)

// The tests in this file ask about symbolic links, or about an entry other than the
// current one. They evaluate their inner tests with [expr.evalNested], whose last argument
// is a prefix for the log. That prefix is empty except in eval().

// exists implements the test exists. Only a symbolic link can fail it, by being absolute
// or by not leading to an entry of the image.
func (s *subject) exists() bool { return s.Kind != tree.Symlink || s.relativeTarget() != nil }

// isAbsoluteLink implements the test absolute.
func (s *subject) isAbsoluteLink() bool {
	return s.Kind == tree.Symlink && strings.HasPrefix(s.Source, "/")
}

// compileReadlink compiles readlink(TESTS), which tests the target of a symbolic link.
// For any other kind of entry, TESTS apply to the entry itself, as the manual of mksquashfs promises.
func compileReadlink(p *parser, args []string) (test, error) {
	e, err := p.parseText(args[0])
	return func(s *subject) bool {
		if s.Kind != tree.Symlink {
			return e.evalNested(s.runner, s, "")
		}
		return e.evalNested(s.runner, s.runner.newSubject(s.relativeTarget()), "")
	}, err
}

// compileStat compiles stat(TESTS). For a symbolic link, the tests see the properties of
// the target under the name of the link.
func compileStat(p *parser, args []string) (test, error) {
	e, err := p.parseText(args[0])
	return func(s *subject) bool {
		if s.Kind != tree.Symlink {
			return e.evalNested(s.runner, s, "")
		}
		followed := *s
		followed.Inode = s.targetInode()
		if followed.Inode == nil {
			return e.evalNested(s.runner, nil, "")
		}
		return e.evalNested(s.runner, &followed, "")
	}, err
}

// compileEval compiles eval(PATH, TESTS), which tests the entry that PATH leads to from
// the current entry.
func compileEval(p *parser, args []string) (test, error) {
	e, err := p.parseText(args[1])
	first, rest, _ := strings.Cut(args[0], "/")
	return func(s *subject) bool {
		n, path := s.node, args[0]
		switch {
		case strings.HasPrefix(path, "/"):
			n, path = s.runner.Tree.Root, strings.TrimLeft(rest, "/")
		case first == "..": // Only ".." can be followed from an entry that is not a directory.
			n, path = n.Parent(), strings.TrimLeft(rest, "/")
		}
		if n != nil && n.Kind == tree.Dir {
			n, _ = n.Lookup(path, tree.Follow|tree.Relative)
		} else {
			n = nil
		}
		other := s.runner.newSubject(n)
		label := ""
		if s.runner.log != nil && other != nil {
			label = other.absolutePath() + ","
		} else if s.runner.log != nil {
			label = args[0] + ","
		}
		return e.evalNested(s.runner, other, label)
	}, err
}
