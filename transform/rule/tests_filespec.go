package rule

import (
	"fmt"

	"mogrify/transform/pyre"
	"mogrify/transform/tree"
)

// compileFilespec compiles filespec(ROOT, SPEC[, all-under|all-regex]), which selects
// entries as muddle does. SPEC is a Python regular expression for the names in ROOT. With
// all-regex, SPEC is matched against every path below ROOT. With all-under, the
// descendants of a matching entry are selected too.
func compileFilespec(p *parser, args []string) (test, error) {
	scope := append(args, "")[2] // The third argument is optional.
	if scope != "" && scope != "all-under" && scope != "all-regex" {
		return nil, fmt.Errorf("%q is neither all-under nor all-regex", scope)
	}
	// The pattern is first checked as it was written, so that an error quotes that text.
	if _, err := pyre.Compile(args[1]); err != nil {
		return nil, err
	}
	// muddle appends the "$" without grouping the pattern, so in a|b it anchors only b.
	spec, err := pyre.Compile(args[1] + "$")
	var root *tree.Node
	var dirs map[*tree.Node]filespecDir
	p.beforePass(func(r *Runner) error {
		// The function describe walks up the tree until it finds a directory in dirs. So dirs starts with ROOT,
		// and with nil, which is the parent of the tree's root. If ROOT is missing, root is nil too, and
		// every directory is outside.
		root, _ = r.Tree.Root.Lookup(args[0], tree.Follow)
		dirs = map[*tree.Node]filespecDir{nil: {outside: true}, root: {outside: root == nil}}
		return nil
	})
	// describe derives the state of a directory from that of its parent, and caches it.
	var describe func(r *Runner, n *tree.Node) filespecDir
	describe = func(r *Runner, n *tree.Node) filespecDir {
		dir, known := dirs[n]
		if !known {
			dir = describe(r, n.Parent())
			if !dir.outside && !dir.whole {
				dir.whole = scope == "all-under" && r.checkMatch(spec.Match(dir.prefix+n.Name()))
				dir.prefix += n.Name() + "/"
			}
			dirs[n] = dir
		}
		return dir
	}
	return func(s *subject) bool {
		if scope == "" && s.node.Parent() != root {
			return false
		}
		dir := describe(s.runner, s.node.Parent())
		return !dir.outside && (dir.whole || s.runner.checkMatch(spec.Match(dir.prefix+s.node.Name())))
	}, err
}

// A filespecDir is what a filespec knows about a directory.
type filespecDir struct {
	outside bool   // the directory is not at or below the filespec's root
	whole   bool   // all-under has selected everything in the directory
	prefix  string // the directory's path from the filespec's root, with a trailing slash
}
