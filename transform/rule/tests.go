package rule

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"mogrify/lexer"
)

// A test asks one question about an entry. A test that runs into an error reports the
// error through [Runner.fail].
type test func(*subject) bool

// needs is a set of flags for what a test looks at besides an entry's path and type.
type needs uint8

const (
	needsEntry needs = 1 << iota // the entry's other properties, or what a beforePass function has computed
	needsStat                    // what scan --stat records, if it was recorded
	needsTree                    // other entries, which the stage exclude does not have
	needsShell                   // the exit status of a shell command, which the test exec runs
)

// A testDef is one row of the table of tests.
type testDef struct {
	name             string
	minArgs, maxArgs int
	needs            needs
	compile          func(p *parser, args []string) (test, error)
}

// testDefs returns the table of tests. The columns are the name, the least and the most arguments, the
// needs (0 for none) and the compile function.
func testDefs() []testDef {
	return append([]testDef{
		{"name", 1, 1, 0, compileName},
		{"pathname", 1, 1, 0, compilePathname},
		{"subpathname", 1, 1, 0, compileSubpathname},
		{"type", 1, 1, 0, compileType},
		{"perm", 1, math.MaxInt, needsEntry, compilePerm},
		{"user", 1, 1, needsEntry, compileUser},
		{"group", 1, 1, needsEntry, compileGroup},
		{"true", 0, 0, 0, withoutArgs(func(*subject) bool { return true })},
		{"false", 0, 0, 0, withoutArgs(func(*subject) bool { return false })},
		{"file", 1, 1, needsEntry, compileFile},
		{"exec", 1, 1, needsShell | needsStat, compileExec},
		{"stat", 1, 1, needsEntry, compileStat},
		{"exists", 0, 0, needsTree, withoutArgs((*subject).exists)},
		{"absolute", 0, 0, needsTree, withoutArgs((*subject).isAbsoluteLink)},
		{"readlink", 1, 1, needsTree, compileReadlink},
		{"eval", 2, 2, needsTree, compileEval},

		// mksquashfs does not have the following tests.
		{"empty", 0, 1, needsTree, compileEmpty},
		{"attr", 2, 2, needsEntry, compileAttr},
		{"glob", 1, 2, needsEntry, compileGlob},
		{"filespec", 2, 3, needsEntry, compileFilespec},
		{"wildcard", 1, 1, 0, compileWildcard},
		{"regex", 1, 1, 0, compileRegex},
	}, numberTests()...)
}

// compile finds the named test in the table, and compiles it with its arguments.
func (p *parser) compile(name string, args []string) (test, error) {
	i := slices.IndexFunc(p.defs, func(d testDef) bool { return d.name == name })
	if i < 0 {
		var names []string
		for _, d := range p.defs {
			names = append(names, d.name)
		}
		return nil, fmt.Errorf("unknown test %q%s", lexer.Shorten(name), lexer.Suggest(name, names))
	}
	def := p.defs[i]
	if err := CheckCount(name, len(args), def.minArgs, def.maxArgs); err != nil {
		return nil, err
	}
	if def.needs&needsTree != 0 && stages[p.rule.Turn.Stage].partialTree {
		return nil, fmt.Errorf("%s needs the whole tree, which exclude does not have yet; use prune instead", name)
	}
	p.rule.needs |= def.needs
	t, err := def.compile(p, args)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return t, nil
}

// CheckCount rejects a call of the named test or action if the call has too few or too many arguments.
func CheckCount(name string, count, least, most int) error {
	arguments := func(n int) string {
		return []string{"no arguments", "one argument", "two arguments", "three arguments"}[n]
	}
	switch {
	case count < least:
		return fmt.Errorf("%s needs %s, but has %d", name, arguments(least), count)
	case count > most && most > 0:
		return fmt.Errorf("%s takes %s, but has %d; an argument with a comma needs double quotes",
			name, arguments(most), count)
	case count > most:
		return fmt.Errorf("%s takes %s, but has %d", name, arguments(most), count)
	}
	return nil
}

// beforePass arranges for prepare to run before each pass of the rule over the tree.
func (p *parser) beforePass(prepare func(*Runner) error) {
	p.rule.prepare = append(p.rule.prepare, prepare)
}

// withoutArgs returns the compile function for a test that takes no arguments.
func withoutArgs(t test) func(*parser, []string) (test, error) {
	return func(*parser, []string) (test, error) { return t, nil }
}

// posixRegex compiles an extended regular expression, as regcomp would.
func posixRegex(pattern string) (*regexp.Regexp, error) {
	// The flag (?s) lets "." match a newline too.
	re, err := regexp.Compile("(?s)" + lexer.ToUTF8(pattern))
	if err != nil {
		// Leave Go's prefix and the added flag out of the message.
		_, cause, _ := strings.Cut(err.Error(), ": ")
		cause = strings.Replace(cause, "(?s)", "", 1)
		return nil, errors.New("bad regex " + lexer.Shorten(pattern) + ": " + lexer.Shorten(cause))
	}
	return re, nil
}
