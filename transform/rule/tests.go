package rule

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/pyre"
	"mogrify/transform/tree"
)

// A test asks one thing about an entry. If it fails, it tells the runner.
type test func(*subject) bool

// A subject is an entry under test.
type subject struct {
	*tree.Inode // the node's own, except within stat()
	node        *tree.Node
	depth       int
	run         *Runner
}

// needs is a set of what a test looks at, beyond an entry's path and type.
type needs uint8

const (
	needsEntry needs = 1 << iota // its other properties, or a pass that has been prepared
	needsStat                    // what scan --stat records, if it is there
	needsTree                    // other entries, which the stage exclude does not have
	needsShell                   // a program that the stream names
)

// A testKind is one row of the table of tests.
type testKind struct {
	name        string
	least, most int // arguments
	needs       needs
	compile     func(p *parser, args []string) (test, error)
}

func testKinds() []testKind {
	return append([]testKind{
		{"name", 1, 1, 0, compileName},
		{"pathname", 1, 1, 0, compilePathname},
		{"subpathname", 1, 1, 0, compileSubpathname},
		{"type", 1, 1, 0, compileType},
		{"perm", 1, math.MaxInt, needsEntry, compilePerm},
		{"user", 1, 1, needsEntry, compileUser},
		{"group", 1, 1, needsEntry, compileGroup},
		{"true", 0, 0, 0, always(func(*subject) bool { return true })},
		{"false", 0, 0, 0, always(func(*subject) bool { return false })},
		{"file", 1, 1, needsEntry, compileFile},
		{"exec", 1, 1, needsShell | needsStat, compileExec},
		{"stat", 1, 1, needsEntry, compileStat},
		{"exists", 0, 0, needsTree, always(func(s *subject) bool { return s.Kind != tree.Symlink || s.target(tree.Relative) != nil })},
		{"absolute", 0, 0, needsTree, always(func(s *subject) bool { return s.Kind == tree.Symlink && strings.HasPrefix(s.Source, "/") })},
		{"readlink", 1, 1, needsTree, compileReadlink},
		{"eval", 2, 2, needsTree, compileEval},

		{"empty", 0, 1, needsTree, compileEmpty},
		{"attr", 2, 2, needsEntry, compileAttr},
		{"glob", 1, 2, needsEntry, compileGlob},
		{"filespec", 2, 3, needsEntry, compileFilespec},
		{"wildcard", 1, 1, 0, compileWildcard},
		{"regex", 1, 1, 0, compileRegex},
	}, numberTests()...)
}

func (p *parser) compile(name string, args []string) (test, error) {
	i := slices.IndexFunc(p.kinds, func(k testKind) bool { return k.name == name })
	if i < 0 {
		var names []string
		for _, k := range p.kinds {
			names = append(names, k.name)
		}
		return nil, fmt.Errorf("unknown test %q%s", lexer.Shorten(name), lexer.Suggest(name, names))
	}
	kind := p.kinds[i]
	if err := CheckCount(name, len(args), kind.least, kind.most); err != nil {
		return nil, err
	}
	if kind.needs&needsTree != 0 && stages[p.rule.Turn.Stage].local {
		return nil, fmt.Errorf("%s needs the whole tree, which exclude does not have yet; use prune instead", name)
	}
	p.rule.needs |= kind.needs
	t, err := kind.compile(p, args)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return t, nil
}

// CheckCount rejects a call of name with too few or too many arguments.
func CheckCount(name string, count, least, most int) error {
	arguments := func(n int) string {
		return []string{"no arguments", "one argument", "two arguments", "three arguments"}[n]
	}
	switch {
	case count < least:
		return fmt.Errorf("%s needs %s, but has %d", name, arguments(least), count)
	case count > most && most > 0:
		return fmt.Errorf("%s takes %s, but has %d; an argument with a comma needs double quotes", name, arguments(most), count)
	case count > most:
		return fmt.Errorf("%s takes %s, but has %d", name, arguments(most), count)
	}
	return nil
}

// before arranges for do to run before each pass of the rule over the tree.
func (p *parser) before(do func(*Runner) error) { p.rule.prepare = append(p.rule.prepare, do) }

func always(t test) func(*parser, []string) (test, error) {
	return func(*parser, []string) (test, error) { return t, nil }
}

func compileType(_ *parser, args []string) (test, error) {
	kind := map[string]tree.Kind{
		"f": tree.File, "d": tree.Dir, "l": tree.Symlink, "c": tree.Char, "b": tree.Block, "p": tree.Fifo, "s": tree.Socket,
	}[args[0]]
	if kind == 0 {
		return nil, fmt.Errorf("%q is none of f, d, l, c, b, p and s", args[0])
	}
	return func(s *subject) bool { return s.Kind == kind }, nil
}

func compilePerm(_ *parser, args []string) (test, error) {
	text, all := strings.CutPrefix(strings.Join(args, ","), "-")
	some := false
	if !all {
		text, some = strings.CutPrefix(text, "/")
	}
	mode, err := ParseMode(text)
	switch bits := mode.Apply(0, false); {
	case all:
		return func(s *subject) bool { return s.Mode&bits == bits }, err
	case some:
		return func(s *subject) bool { return s.Mode&bits != 0 || bits == 0 }, err
	default:
		return func(s *subject) bool { return s.Mode == bits }, err
	}
}

func compileUser(p *parser, args []string) (test, error) {
	var id uint32
	p.before(func(r *Runner) (err error) {
		id, err = r.Tree.Users.ID(args[0])
		return err
	})
	return func(s *subject) bool { return s.UID == id }, nil
}

func compileGroup(p *parser, args []string) (test, error) {
	var id uint32
	p.before(func(r *Runner) (err error) {
		id, err = r.Tree.Groups.ID(args[0])
		return err
	})
	return func(s *subject) bool { return s.GID == id }, nil
}

func compileEmpty(_ *parser, args []string) (test, error) {
	reason := cmp.Or(strings.Join(args, ""), "all")
	if reason != "all" && reason != "excluded" && reason != "source" {
		return nil, fmt.Errorf("%q is none of excluded, source and all", reason)
	}
	return func(s *subject) bool {
		return s.Kind == tree.Dir && s.node.Len() == 0 && (reason == "all" || s.node.Emptied == (reason == "excluded"))
	}, nil
}

// compileAttr matches as a transform's criterion does.
func compileAttr(p *parser, args []string) (test, error) {
	pattern, err := pyre.Compile(args[1])
	if err == nil && args[0] == "path" && pattern.NeedsSlash() {
		p.rule.Warnings = append(p.rule.Warnings, p.rule.Pos.Errorf("attr(path, %s) can never pass: a path has no leading slash", lexer.Shorten(args[1])))
	}
	var line lexer.Action
	return func(s *subject) bool {
		s.Line(s.node.Path(), &line)
		values := line.Lookup(args[0])
		return len(values) > 0 && !slices.ContainsFunc(values, func(v lexer.Attr) bool { return !s.run.check(pattern.Match(v.Value)) })
	}, err
}

// absolute returns the path with a leading slash.
func (s *subject) absolute() string {
	if s.depth == 0 {
		return "/"
	}
	return "/" + s.node.Path()
}

// posixRegex compiles an extended regular expression, as regcomp would.
func posixRegex(pattern string) (*regexp.Regexp, error) {
	re, err := regexp.Compile("(?s)" + lexer.ToUTF8(pattern))
	if err != nil {
		_, cause, _ := strings.Cut(err.Error(), ": ")
		return nil, errors.New("bad regex " + lexer.Shorten(pattern) + ": " + lexer.Shorten(strings.Replace(cause, "(?s)", "", 1)))
	}
	return re, nil
}
