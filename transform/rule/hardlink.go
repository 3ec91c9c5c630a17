package rule

import (
	"strings"

	"mogrify/transform"
	"mogrify/transform/tree"
)

// Tests are about names, but most changes are to inodes. The names of a hard
// link meet the rules at different times, and this file keeps a later name from
// repeating or undoing what an earlier one did.

// accumulates reports whether an operation, which is valid, may give an inode
// another value the second time.
func accumulates(text string, st stage) bool {
	words, err := transform.Words(text)
	if err != nil { // the free text of emit, print or exit
		return false
	}
	switch words[0] {
	case "shift-ids", "gnu-chmod":
		return true
	case "chmod":
		return !st.chmodNames
	case "add", "edit":
		return words[1] != "path"
	case "set":
		return words[1] != "path" && strings.Contains(text, "%(")
	}
	return false
}

// walks divides the rules of a stage among walks over the tree: one for each
// priority, and one for each rule that accumulates.
func walks(rules []*Rule) [][]*Rule {
	var all [][]*Rule
	start := 0
	for end := 1; end <= len(rules); end++ {
		if end == len(rules) || rules[end].Turn != rules[start].Turn || rules[end].once || rules[start].once {
			all = append(all, rules[start:end])
			start = end
		}
	}
	return all
}

// A hardLink is what a walk knows of an inode that has several names.
type hardLink struct {
	last     *tree.Node            // the latest of its names
	before   map[*Rule]*tree.Inode // what it was before each rule that has changed it
	included inclusion             // waits for the other names
}

func (r *Runner) countLinks() error {
	r.Tree.Root.CountLinks()
	return nil
}

// meetLink records that the walk has come to this name of an inode. It returns
// nil if the inode has no other.
func (r *Runner) meetLink(s *subject) *hardLink {
	if s.Kind == tree.Dir || s.Links < 2 {
		return nil
	}
	l := r.links[s.Inode]
	if l == nil {
		if r.links == nil {
			r.links = map[*tree.Inode]*hardLink{}
		}
		l = new(hardLink)
		r.links[s.Inode] = l
		r.linkOrder = append(r.linkOrder, l)
	}
	l.last = s.node
	return l
}

// target returns what rule is to work on for the name s: the inode the first
// time, and then a copy of what it was. So the operations that drop, move or
// print still work for each name.
func (l *hardLink) target(s *subject, rule *Rule) *subject {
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

// finishLinks applies the inclusions that have waited for the end of a walk.
func (r *Runner) finishLinks() {
	r.dropped = false
	for _, l := range r.linkOrder {
		r.included = l.included
		r.flushXattrs(r.subject(l.last))
	}
	r.links, r.linkOrder = nil, nil
}
