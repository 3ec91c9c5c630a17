package mogrify

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/chase"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// Why returns the history of the path in [Options.Why]: each line, transform and rule that
// touched or dropped the path, and then the result.
func (img *Image) Why() []string {
	t, root := img.why, img.tree.Root
	if t == nil {
		return nil
	}
	t.recordPaths(root)
	s := t.findSubject(root)
	var messages []string
	for i, line := range t.lines {
		if t.concernsSubject(root, &line, s) || t.replacesParent(i) {
			messages = append(messages, line.messages...)
		}
	}
	for _, c := range t.changes {
		effect := s.describeEffect(c.Change)
		if effect == "" {
			continue
		}
		// Some changes, such as a move, are made a while after their rule has matched. The
		// match was then recorded as no change, and the real effect replaces that message.
		heading := c.cause + "\n    "
		messages = slices.DeleteFunc(messages, func(message string) bool { return message == heading+noChange })
		messages = append(messages, heading+effect)
	}
	if s.final == nil {
		return append(messages, fmt.Sprintf("result: %q is not in the image", t.path))
	}
	var line lexer.Action
	s.final.Line(s.final.Path(), &line)
	line.Protect()
	if s.final.Implied {
		messages = append(messages, "no line describes it; it is created as the parent of other entries")
	}
	return append(messages, "result: "+line.String())
}

// A whySubject has the entries and paths whose history answers the question about one path.
// An entry's original path is the path at which it joined the tree, before anything moved it.
type whySubject struct {
	askedPaths  []string            // the path as it was given, and with the links in its directory resolved
	parentLinks []string            // the symbolic links that the path leads through
	final       *tree.Node          // the entry that is at the path in the end, or nil
	nodes       map[*tree.Node]bool // final, and every entry that joined the tree at one of askedPaths
	paths       []string            // askedPaths, and the original path of each entry in nodes
	hardLinks   []string            // the original paths of the other entries that share final's inode
}

func (t *pathTrace) findSubject(root *tree.Node) *whySubject {
	resolved, links := t.resolveParents(root, t.path)
	s := &whySubject{askedPaths: []string{t.path, resolved}, parentLinks: links, nodes: map[*tree.Node]bool{}}
	s.paths = slices.Clone(s.askedPaths)
	s.final, _ = root.Lookup(t.path, 0) // The lookup is like lstat, and gives nil for a missing path.
	for n, firstPath := range t.firstPaths {
		if n == s.final || slices.Contains(s.askedPaths, firstPath) {
			s.nodes[n] = true
			s.paths = append(s.paths, firstPath)
		} else if s.final != nil && n.Inode == s.final.Inode {
			s.hardLinks = append(s.hardLinks, firstPath)
		}
	}
	return s
}

// resolveParents resolves the symbolic links in the directory part of p. It returns the resulting
// path, which need not exist, and the links that it followed. It also follows links that were dropped.
func (t *pathTrace) resolveParents(root *tree.Node, p string) (resolved string, links []string) {
	dir, links := chase.Links(path.Dir(p), func(name string) string {
		n, _ := root.Lookup(name, 0) // The lookup is like lstat.
		switch {
		case n == nil:
			return t.linkTargets[name]
		case n.Kind == tree.Symlink:
			return n.Source
		}
		return "" // The entry is not a link.
	})
	return path.Join(dir, path.Base(p)), links
}

// concernsSubject reports whether a line describes the final entry, has ever had one of the
// subject's paths, or is a dropped, moved or retargeted link that the asked path leads through.
func (t *pathTrace) concernsSubject(root *tree.Node, line *lineHistory, s *whySubject) bool {
	if s.final != nil && !s.final.Implied && line.pos == s.final.Pos {
		// Many lines can have one position, as those of a scan do, so the name must match too.
		// If the entry is a hard link, the line that describes its inode may have one of the other names.
		last := line.lastPath()
		if path.Base(last) == s.final.Name() || slices.Contains(s.hardLinks, last) {
			return true
		}
	}
	return slices.ContainsFunc(line.paths, func(p string) bool {
		resolved, _ := t.resolveParents(root, p)
		return slices.Contains(s.paths, p) || slices.Contains(s.paths, resolved) ||
			line.altersLink && slices.Contains(s.parentLinks, resolved)
	})
}

// replacesParent reports whether the line at index i replaces a parent of the asked path in a
// way that changes what lies below. That is so if the line gives the parent another type, or if it
// replaces one symbolic link with another.
func (t *pathTrace) replacesParent(i int) bool {
	line := &t.lines[i]
	parent := line.lastPath()
	if line.finalType == "" || !strings.HasPrefix(t.path, parent+"/") {
		return false
	}
	return slices.ContainsFunc(t.lines[:i], func(earlier lineHistory) bool {
		switch {
		case earlier.finalType == "":
			return false
		case earlier.lastPath() == parent:
			return earlier.finalType != line.finalType || line.finalType == "link"
		}
		// An earlier entry below the parent implies that the parent was a directory.
		return line.finalType != "dir" && strings.HasPrefix(earlier.lastPath(), parent+"/")
	})
}

// describeEffect says how a change affects the subject. It returns "" if the subject is not affected.
func (s *whySubject) describeEffect(c rule.Change) string {
	if c.Before == nil { // A program has created the entry.
		if s.nodes[c.Node] {
			return "made"
		}
		return ""
	}
	// A rule's change to a parent directory or to a hard link is recorded only for that entry.
	// The changes of programs are recorded for every entry that they affect.
	var isParent, sharesInode bool
	if c.Rule != nil {
		for n := range s.nodes {
			isParent = isParent || c.Node.Contains(n)
			sharesInode = sharesInode || c.Node.Inode == n.Inode
		}
	}
	oldPath := c.Before.Get("path")
	change := describeChange(c.Before, c.After)
	leavesPath := dropsOrMoves(c.Before, c.After)
	switch {
	case s.nodes[c.Node] || slices.Contains(s.askedPaths, oldPath):
		return change
	case altersLink(c.Before, c.After) && slices.Contains(s.parentLinks, oldPath):
		return fmt.Sprintf("the link %q on its way: %s", oldPath, change)
	case leavesPath && isParent:
		return fmt.Sprintf("its directory %q: %s", oldPath, change)
	case !leavesPath && sharesInode && change != noChange:
		return fmt.Sprintf("its other name %q: %s", oldPath, change)
	}
	return ""
}
