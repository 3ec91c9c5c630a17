package rule

import (
	"fmt"
	"slices"

	"mogrify/transform/internal/glob"
	"mogrify/transform/tree"
)

// compileGlob compiles glob(PATTERN[, follow]). Before each pass, the pattern is expanded
// as bash expands it with globstar. The expansion therefore follows symbolic links in the
// middle of a path, as in /lib/* where lib is a link. With the argument "follow", a link
// at the end of a path is followed too.
func compileGlob(p *parser, args []string) (test, error) {
	follow := len(args) > 1
	if follow && args[1] != "follow" {
		return nil, fmt.Errorf("the second argument of glob can only be follow, not %q", args[1])
	}
	texts, err := glob.Braces(args[0])
	if err != nil {
		return nil, err
	}
	var patterns [][]*glob.Pattern
	for _, text := range texts {
		parts, err := compileParts(text)
		if err != nil {
			return nil, err
		}
		patterns = append(patterns, parts)
	}
	var found map[*tree.Node]bool
	rule := p.rule
	p.beforePass(func(r *Runner) error {
		found = map[*tree.Node]bool{}
		for _, parts := range patterns {
			forRemoval := rule.dropsFirst // A rule that starts with drop selects what rm -rf would remove.
			for _, n := range expand(r.Tree.Root, parts, forRemoval) {
				if follow {
					n = followLink(n)
				}
				found[n] = true
			}
		}
		return nil
	})
	return func(s *subject) bool { return found[s.node] }, nil
}

// followLink returns the entry that n leads to, or nil if there is none. An entry that is not a symbolic
// link leads to itself.
func followLink(n *tree.Node) *tree.Node {
	if n.Kind == tree.Symlink {
		n, _ = n.Parent().Lookup(n.Name(), tree.Follow)
	}
	return n
}

// expand returns the entries that a pattern matches. If forRemoval is set, it returns the
// entries that rm -rf would remove. It takes the pattern one component at a time, and
// keeps the list of nodes that the components so far have matched. A trailing slash in the
// pattern gives an empty last component.
func expand(root *tree.Node, parts []*glob.Pattern, forRemoval bool) []*tree.Node {
	if last := len(parts) - 1; forRemoval && last > 0 && parts[last-1].String() == "**" && parts[last].String() == "" {
		// DIR/**/ is shortened to DIR/, which is its first match and contains all the other matches.
		parts = append(parts[:last-1:last-1], parts[last])
	}
	if forRemoval && endsInDots(parts) {
		return nil
	}
	nodes := []*tree.Node{root}
	afterWildcard := false
	for i, part := range parts {
		var next []*tree.Node
		name, isLiteral := part.Literal()
		isLast := i == len(parts)-1
		isGlobstar := part.String() == "**"
		// The components **, "" and "." can match the directory itself.
		matchesItself := isGlobstar || isLiteral && (name == "" || name == ".")
		seen := map[*tree.Node]bool{}
		for _, n := range nodes {
			dir := followLink(n)
			if dir == nil || dir.Kind != tree.Dir {
				continue
			}
			// First add the directory itself, if the component can match it.
			switch {
			case !matchesItself:
			case !isLast:
				next = append(next, n)
			case n == dir || !forRemoval: // If n is dir, then n is not a link.
				next = append(next, dir)
			case isGlobstar && afterWildcard:
				// Here n is a link, and bash lists its name first and without a slash. So rm removes the
				// link, and can then no longer reach the entries behind it.
				next = append(next, n)
				continue
			default:
				// rm -rf link/ empties the directory, and keeps both the directory and the link.
				next = append(next, dir.Children()...)
			}
			// Then add the matches below the directory.
			switch {
			case seen[dir]:
				// Another path has already led to this directory.
			case isGlobstar:
				next = appendDescendants(next, dir, seen)
			case !matchesItself:
				seen[dir] = true
				next = append(next, matchingChildren(dir, part)...)
			}
		}
		nodes = next
		afterWildcard = afterWildcard || !isLiteral
	}
	return nodes
}

// endsInDots reports whether the last name of a pattern is "." or "..", which rm refuses.
func endsInDots(parts []*glob.Pattern) bool {
	for _, part := range slices.Backward(parts) {
		if name, isLiteral := part.Literal(); !isLiteral || name != "" {
			return name == "." || name == ".."
		}
	}
	return false
}

// matchingChildren returns the entries of dir that one part of a pattern matches.
func matchingChildren(dir *tree.Node, part *glob.Pattern) []*tree.Node {
	name, isLiteral := part.Literal()
	if !isLiteral {
		mismatches := func(n *tree.Node) bool { return !part.MatchAsBash(n.Name()) }
		return slices.DeleteFunc(slices.Clone(dir.Children()), mismatches)
	}
	// Unlike Child, Lookup also resolves "..". With no flags, it does not follow a link.
	if n, _ := dir.Lookup(name, 0); n != nil {
		return []*tree.Node{n}
	}
	return nil
}

// appendDescendants appends what ** matches below dir. It skips hidden names, and
// enters neither a link nor a directory that is in seen.
func appendDescendants(found []*tree.Node, dir *tree.Node, seen map[*tree.Node]bool) []*tree.Node {
	seen[dir] = true
	for _, child := range dir.Children() {
		if child.Name()[0] == '.' {
			continue
		}
		found = append(found, child)
		if child.Kind == tree.Dir && !seen[child] {
			found = appendDescendants(found, child, seen)
		}
	}
	return found
}
