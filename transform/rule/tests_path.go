package rule

import (
	"strings"

	"mogrify/lexer"
	"mogrify/transform/internal/glob"
	"mogrify/transform/tree"
)

// The tests in this file ask about an entry's name and path.

// compileName compiles name(GLOB), which matches the last component of a path.
func compileName(p *parser, args []string) (test, error) {
	pattern, err := p.compileBaseName(args[0])
	return func(s *subject) bool { return pattern.Match(s.node.Name()) }, err
}

// compileBaseName compiles a glob that the entry's own name must match. If the glob is a
// literal, it is stored in p.requiredName, so that the rule can skip entries with other names.
func (p *parser) compileBaseName(text string) (*glob.Pattern, error) {
	pattern, err := glob.Compile(text)
	if err == nil {
		p.requiredName, _ = pattern.Literal() // The name is "" unless the glob is a literal.
	}
	return pattern, err
}

// compileParts compiles each component of a path pattern as a separate glob.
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

// endsWith reports whether the last count components of n's path all satisfy the function
// match. That function gets each component with its index, which is 0 for the first of them.
func endsWith(n *tree.Node, count int, match func(i int, name string) bool) bool {
	for i := count - 1; i >= 0; i-- {
		if !match(i, n.Name()) {
			return false
		}
		n = n.Parent()
	}
	return true
}

// compilePathname compiles pathname(GLOB). It matches one component at a time, which
// avoids building the path, unless an extended glob such as !(a) can match a slash.
func compilePathname(p *parser, args []string) (test, error) {
	whole, err := glob.Compile("/" + strings.TrimPrefix(args[0], "/"))
	if err != nil || whole.SpansSlashes() {
		return func(s *subject) bool { return whole.Match(s.absolutePath()) }, err
	}
	parts, err := compileParts(args[0])
	if err == nil {
		p.requiredName, _ = parts[len(parts)-1].Literal() // The name is "" unless the glob is a literal.
	}
	match := func(i int, name string) bool { return parts[i].Match(name) }
	return func(s *subject) bool {
		// mksquashfs treats the root as "/", which is a path of one empty component.
		return max(s.depth, 1) == len(parts) && endsWith(s.node, len(parts), match)
	}, err
}

// compileSubpathname compiles subpathname(GLOB), which matches the leading components of a path.
func compileSubpathname(_ *parser, args []string) (test, error) {
	if args[0] == "/" {
		return func(*subject) bool { return true }, nil
	}
	parts, err := compileParts(args[0])
	match := func(i int, name string) bool { return parts[i].Match(name) }
	return func(s *subject) bool {
		n := s.node
		// Go up to the ancestor whose path has as many components as the pattern.
		for range s.depth - len(parts) {
			n = n.Parent()
		}
		return max(s.depth, 1) >= len(parts) && endsWith(n, len(parts), match)
	}, err
}

// compileWildcard compiles wildcard(PATTERN), an exclude pattern made of globs.
func compileWildcard(p *parser, args []string) (test, error) {
	return compileExclude(args[0], func(text string) (func(string) bool, error) {
		// Each call overwrites p.requiredName, so the call for the last component decides.
		pattern, err := p.compileBaseName(text)
		return pattern.MatchAsFnmatch, err
	})
}

// compileRegex compiles regex(PATTERN), an exclude pattern made of regular expressions.
func compileRegex(_ *parser, args []string) (test, error) {
	return compileExclude(args[0], func(text string) (func(string) bool, error) {
		pattern, err := posixRegex(text)
		return func(name string) bool { return pattern.MatchString(lexer.ToUTF8(name)) }, err
	})
}

// compileExclude compiles an exclude pattern of mksquashfs, and calls compilePart for each
// component. The components match the names of a path starting at the root, or at any
// depth if the pattern starts with "... ".
func compileExclude(pattern string, compilePart func(string) (func(string) bool, error)) (test, error) {
	pattern, anywhere := strings.CutPrefix(pattern, "... ")
	var parts []func(string) bool
	for text := range strings.FieldsFuncSeq(pattern, func(r rune) bool { return r == '/' }) {
		part, err := compilePart(text)
		if err != nil {
			return nil, err
		}
		parts = append(parts, part)
	}
	match := func(i int, name string) bool { return parts[i](name) }
	return func(s *subject) bool {
		depthFits := s.depth == len(parts) || anywhere && s.depth > len(parts)
		return parts != nil && depthFits && endsWith(s.node, len(parts), match)
	}, nil
}

// PathTest returns the text of a test that only the entry at path passes. The path must
// be clean.
func PathTest(path string) string {
	if path == "." {
		return "depth(0)"
	}
	escaper := strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`, "(", `\(`)
	return Call("pathname", escaper.Replace(path))
}
