package rule

import (
	"fmt"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/internal/glob"
	"mogrify/transform/pyre"
	"mogrify/transform/tree"
)

// The tests here ask about an entry's name and place.

func compileName(p *parser, args []string) (test, error) {
	pattern, err := p.lastName(args[0])
	return func(s *subject) bool { return pattern.Match(s.node.Name()) }, err
}

// lastName compiles a glob that the name of the entry itself must match.
func (p *parser) lastName(text string) (*glob.Pattern, error) {
	pattern, err := glob.Compile(text)
	if err == nil {
		p.only, _ = pattern.Literal()
	}
	return pattern, err
}

func compileParts(pattern string) (parts []*glob.Pattern, err error) {
	for text := range strings.SplitSeq(strings.TrimPrefix(pattern, "/"), "/") {
		part, err := glob.Compile(text)
		if err != nil {
			return nil, err
		}
		parts = append(parts, part)
	}
	return parts, nil
}

// endsWith reports whether the last names in the path of n pass match.
func endsWith(n *tree.Node, count int, match func(i int, name string) bool) bool {
	for i := count - 1; i >= 0; i, n = i-1, n.Parent() {
		if !match(i, n.Name()) {
			return false
		}
	}
	return true
}

func compilePathname(p *parser, args []string) (test, error) {
	if whole, err := glob.Compile("/" + strings.TrimPrefix(args[0], "/")); err != nil || whole.SpansSlashes() {
		return func(s *subject) bool { return whole.Match(s.absolute()) }, err
	}
	parts, err := compileParts(args[0])
	if err == nil {
		p.only, _ = parts[len(parts)-1].Literal()
	}
	match := func(i int, name string) bool { return parts[i].Match(name) }
	// To mksquashfs the root is "/": one name, which is empty.
	return func(s *subject) bool { return max(s.depth, 1) == len(parts) && endsWith(s.node, len(parts), match) }, err
}

func compileSubpathname(_ *parser, args []string) (test, error) {
	if args[0] == "/" {
		return func(*subject) bool { return true }, nil
	}
	parts, err := compileParts(args[0])
	match := func(i int, name string) bool { return parts[i].Match(name) }
	return func(s *subject) bool {
		n := s.node
		for range s.depth - len(parts) {
			n = n.Parent()
		}
		return max(s.depth, 1) >= len(parts) && endsWith(n, len(parts), match)
	}, err
}

// compileWildcard and compileRegex take mksquashfs's exclude patterns: one part
// for each name from the root, or from anywhere after "... ".
func compileWildcard(p *parser, args []string) (test, error) {
	return compileExclude(args[0], func(text string) (func(string) bool, error) {
		pattern, err := p.lastName(text) // the last call is for the last name, and counts
		return pattern.MatchVisible, err
	})
}

func compileRegex(_ *parser, args []string) (test, error) {
	return compileExclude(args[0], func(text string) (func(string) bool, error) {
		pattern, err := posixRegex(text)
		return func(name string) bool { return pattern.MatchString(lexer.ToUTF8(name)) }, err
	})
}

func compileExclude(pattern string, compile func(string) (func(string) bool, error)) (test, error) {
	pattern, anywhere := strings.CutPrefix(pattern, "... ")
	var parts []func(string) bool
	for text := range strings.FieldsFuncSeq(pattern, func(r rune) bool { return r == '/' }) {
		part, err := compile(text)
		if err != nil {
			return nil, err
		}
		parts = append(parts, part)
	}
	match := func(i int, name string) bool { return parts[i](name) }
	return func(s *subject) bool {
		return parts != nil && (s.depth == len(parts) || anywhere && s.depth > len(parts)) && endsWith(s.node, len(parts), match)
	}, nil
}

// compileFilespec is muddle's: filespec(ROOT, SPEC[, all-under|all-regex]).
func compileFilespec(p *parser, args []string) (test, error) {
	scope := append(args, "")[2]
	if scope != "" && scope != "all-under" && scope != "all-regex" {
		return nil, fmt.Errorf("%q is neither all-under nor all-regex", scope)
	}
	if _, err := pyre.Compile(args[1]); err != nil { // as written, for the message
		return nil, err
	}
	spec, err := pyre.Compile(args[1] + "$") // as text, so it binds to the last alternative only
	var root *tree.Node
	var dirs map[*tree.Node]filespecDir
	p.before(func(r *Runner) error {
		root, _ = r.Tree.Root.Lookup(args[0], tree.Follow)
		dirs = map[*tree.Node]filespecDir{nil: {outside: true}, root: {outside: root == nil}}
		return nil
	})
	var describe func(r *Runner, n *tree.Node) filespecDir
	describe = func(r *Runner, n *tree.Node) filespecDir {
		dir, known := dirs[n]
		if !known {
			dir = describe(r, n.Parent())
			if !dir.outside && !dir.whole {
				dir.whole = scope == "all-under" && r.check(spec.Match(dir.prefix+n.Name()))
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
		dir := describe(s.run, s.node.Parent())
		return !dir.outside && (dir.whole || s.run.check(spec.Match(dir.prefix+s.node.Name())))
	}, err
}

// A filespecDir is what a filespec knows about a directory.
type filespecDir struct {
	outside bool   // it is not at or below the filespec's root
	whole   bool   // all-under takes all that is in it
	prefix  string // its path from that root, with a slash after it
}

// PathTest returns the test that only the entry at a clean path passes.
func PathTest(path string) string {
	if path == "." {
		return "depth(0)"
	}
	return Call("pathname", strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`, "(", `\(`).Replace(path))
}
