package rule

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/pyre"
	"mogrify/transform/tree"
)

// The tests in this file ask about an entry's type, permissions, owner and attributes.

// compileType compiles type(LETTER), with the letters of find's -type.
func compileType(_ *parser, args []string) (test, error) {
	kind := map[string]tree.Kind{
		"f": tree.File, "d": tree.Dir, "l": tree.Symlink,
		"c": tree.Char, "b": tree.Block, "p": tree.Fifo, "s": tree.Socket,
	}[args[0]]
	if kind == 0 {
		return nil, fmt.Errorf("%q is none of f, d, l, c, b, p and s", args[0])
	}
	return func(s *subject) bool { return s.Kind == kind }, nil
}

// compilePerm compiles perm(MODE), perm(-MODE) and perm(/MODE), which require exactly
// the bits of MODE, at least those bits, and any of those bits, respectively. The arguments
// are joined again, because a symbolic mode may contain commas.
func compilePerm(_ *parser, args []string) (test, error) {
	text, allBits := strings.CutPrefix(strings.Join(args, ","), "-")
	anyBit := false
	if !allBits {
		text, anyBit = strings.CutPrefix(text, "/")
	}
	mode, err := ParseMode(text)
	bits := mode.Apply(0, false) // A symbolic mode stands for the bits that it gives a file that has none.
	switch {
	case allBits:
		return func(s *subject) bool { return s.Mode&bits == bits }, err
	case anyBit: // As with find, every entry passes if no bits are given.
		return func(s *subject) bool { return s.Mode&bits != 0 || bits == 0 }, err
	default:
		return func(s *subject) bool { return s.Mode == bits }, err
	}
}

// compileUser compiles user(NAME). The name is resolved when the tree is known.
func compileUser(p *parser, args []string) (test, error) {
	var id uint32
	p.beforePass(func(r *Runner) (err error) {
		id, err = r.Tree.Users.ID(args[0])
		return err
	})
	return func(s *subject) bool { return s.UID == id }, nil
}

// compileGroup compiles group(NAME). The name is resolved when the tree is known.
func compileGroup(p *parser, args []string) (test, error) {
	var id uint32
	p.beforePass(func(r *Runner) (err error) {
		id, err = r.Tree.Groups.ID(args[0])
		return err
	})
	return func(s *subject) bool { return s.GID == id }, nil
}

// compileEmpty compiles empty([REASON]), which an empty directory passes. The reason
// "excluded" requires that rules emptied the directory, and "source" that they did not.
func compileEmpty(_ *parser, args []string) (test, error) {
	reason := cmp.Or(strings.Join(args, ""), "all")
	if reason != "all" && reason != "excluded" && reason != "source" {
		return nil, fmt.Errorf("%q is none of excluded, source and all", reason)
	}
	return func(s *subject) bool {
		return s.Kind == tree.Dir && s.node.Len() == 0 && (reason == "all" || s.node.Emptied == (reason == "excluded"))
	}, nil
}

// compileAttr compiles attr(NAME, REGEX). As in a transform, the entry's line must have
// the attribute, and every value of the attribute must match.
func compileAttr(p *parser, args []string) (test, error) {
	pattern, err := pyre.Compile(args[1])
	if err == nil && args[0] == "path" && pattern.NeedsSlash() {
		p.rule.warnf("attr(path, %s) can never pass: a path has no leading slash", lexer.Shorten(args[1]))
	}
	var line lexer.Action
	return func(s *subject) bool {
		s.Line(s.node.Path(), &line)
		values := line.Lookup(args[0])
		mismatches := func(v lexer.Attr) bool { return !s.runner.checkMatch(pattern.Match(v.Value)) }
		return len(values) > 0 && !slices.ContainsFunc(values, mismatches)
	}, err
}
