package rule

import (
	"strings"

	"mogrify/transform"
	"mogrify/transform/tree"
)

// Tests apply to names, but most operations change inodes. A walk visits the names of a
// hard link at different times. This file keeps the visit to a later name from repeating
// or undoing what the visit to an earlier name did.

// isCumulative reports whether running an operation twice on an inode may give a
// different result than running it once. The operation must be valid.
func isCumulative(text string, st stage) bool {
	words, err := transform.Words(text)
	if err != nil { // Only the free text of emit, print or exit can fail to split.
		return false
	}
	switch words[0] {
	case "shift-ids", "gnu-chmod":
		return true
	case "chmod":
		return !st.chmodPerName // With chmodPerName, the stage is meant to run chmod once for each name of an inode.
	case "add", "edit":
		return words[1] != "path" // The path belongs to one name, and not to the inode.
	case "set":
		// A value with a %(NAME) reference may depend on what the first run has set.
		return words[1] != "path" && strings.Contains(text, "%(")
	}
	return false
}

// splitIntoWalks divides the rules of a stage into groups, each of which gets its own
// walk over the tree. A group has only one priority, and a cumulative rule (see [isCumulative])
// is alone in its group.
func splitIntoWalks(rules []*Rule) [][]*Rule {
	var all [][]*Rule
	start := 0
	for end := 1; end <= len(rules); end++ {
		if end == len(rules) || rules[end].Turn != rules[start].Turn ||
			rules[end].cumulative || rules[start].cumulative {
			all = append(all, rules[start:end])
			start = end
		}
	}
	return all
}

// A hardLink is what a walk knows of an inode that has several names.
type hardLink struct {
	last     *tree.Node            // the name that the walk visited last
	before   map[*Rule]*tree.Inode // a copy of the inode from before each rule changed it
	includes pendingIncludes       // the xattrs-include operations, which wait for the end of the walk
}

// countLinks updates the link counts, by which visitHardLink recognizes a hard link.
func (r *Runner) countLinks() error {
	r.Tree.Root.CountLinks()
	return nil
}

// visitHardLink records that the walk has reached this name of an inode. It returns nil
// if the inode has no other name.
func (r *Runner) visitHardLink(s *subject) *hardLink {
	if s.Kind == tree.Dir || s.Links < 2 {
		return nil
	}
	l := r.hardLinks[s.Inode]
	if l == nil {
		if r.hardLinks == nil {
			r.hardLinks = map[*tree.Inode]*hardLink{}
		}
		l = new(hardLink)
		r.hardLinks[s.Inode] = l
		r.hardLinkOrder = append(r.hardLinkOrder, l)
	}
	l.last = s.node
	return l
}

// subjectFor returns the subject that the operations of rule should work on. For the first name that passes
// the rule, this is s itself. For later names, the subject has a throwaway copy of the inode as it was
// before the rule. The inode thus changes only once, but operations that drop, move or print still work for
// each name.
func (l *hardLink) subjectFor(s *subject, rule *Rule) *subject {
	if before := l.before[rule]; before != nil {
		other := *s
		other.Inode = before.Clone()
		return &other
	}
	if l.before == nil {
		l.before = map[*Rule]*tree.Inode{}
	}
	l.before[rule] = s.Clone()
	return s
}

// finishHardLinks applies the xattrs-include operations that have waited for the end of
// the walk.
func (r *Runner) finishHardLinks() {
	// If the walk dropped the last entry that it visited, r.dropped is still set. Runner.trace would then
	// wrongly report these hard links as dropped too.
	r.dropped = false
	for _, l := range r.hardLinkOrder {
		r.includes = l.includes
		r.applyIncludes(r.newSubject(l.last))
	}
	r.hardLinks, r.hardLinkOrder = nil, nil
}
