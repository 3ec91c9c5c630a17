package rule

import (
	"fmt"
	"slices"

	"mogrify/transform/internal/glob"
	"mogrify/transform/tree"
)

// compileGlob compiles glob(PATTERN[, follow]). The pattern is expanded as bash
// does with globstar, once for each pass. So it follows the links on the way, as
// in /lib/* where lib is a link. With follow, a link at the end is followed too.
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
	p.before(func(r *Runner) error {
		found = map[*tree.Node]bool{}
		for _, parts := range patterns {
			for _, n := range expand(r.Tree.Root, parts, rule.drops) {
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

// followLink returns the entry that n leads to, or nil if there is none.
func followLink(n *tree.Node) *tree.Node {
	if n.Kind == tree.Symlink {
		n, _ = n.Parent().Lookup(n.Name(), tree.Follow)
	}
	return n
}

// expand returns the entries that a pattern matches. With forRemoval, it returns
// those that rm -rf would remove.
func expand(root *tree.Node, parts []*glob.Pattern, forRemoval bool) []*tree.Node {
	if last := len(parts) - 1; forRemoval && last > 0 && parts[last-1].String() == "**" && parts[last].String() == "" {
		parts = append(parts[:last-1:last-1], parts[last]) // the first match of DIR/**/ is DIR/, which holds the others
	}
	if forRemoval && endsInDots(parts) {
		return nil
	}
	nodes := []*tree.Node{root}
	afterWildcard := false
	for i, part := range parts {
		var next []*tree.Node
		name, isLiteral := part.Literal()
		isLast, isGlobstar := i == len(parts)-1, part.String() == "**"
		matchesItself := isGlobstar || isLiteral && (name == "" || name == ".")
		seen := map[*tree.Node]bool{}
		for _, n := range nodes {
			dir := followLink(n)
			if dir == nil || dir.Kind != tree.Dir {
				continue
			}
			switch {
			case !matchesItself:
			case !isLast:
				next = append(next, n)
			case n == dir || !forRemoval:
				next = append(next, dir)
			case isGlobstar && afterWildcard:
				// bash writes the link's name first, and without a slash. So rm removes
				// the link, and then cannot reach what is behind it.
				next = append(next, n)
				continue
			default: // rm -rf link/ empties the directory, and leaves both it and the link
				next = append(next, dir.Children()...)
			}
			switch {
			case seen[dir]:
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
		return slices.DeleteFunc(slices.Clone(dir.Children()), func(n *tree.Node) bool { return !part.MatchVisible(n.Name()) })
	}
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
