package mogrify

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/transform"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// An inquiry collects what happened to one path. Which entries concern it shows
// only at the end, since a rule may move one there, so it keeps all events.
type inquiry struct {
	path    string
	lines   []lineHistory
	origins map[*tree.Node]string // where each entry was before the rules
	changes []rule.Change
}

// A lineHistory is the story of one line through the transforms.
type lineHistory struct {
	paths []string // all that it had
	pos   lexer.Position
	story []string
}

func cleanPath(p string) string { return path.Clean("./" + p) }

func newInquiry(p string) *inquiry { return &inquiry{path: cleanPath(p)} }

func (q *inquiry) transformed(h *transform.History) {
	if h.Input != nil && tree.IsEntry(h.Input) {
		line := lineHistory{paths: []string{cleanPath(h.Input.Get("path"))}, pos: h.Input.Origin()}
		if line.story = []string{fmt.Sprintf("%s: line: %s", line.pos, h.Input)}; h.Emitter != nil {
			line.story[0] = fmt.Sprintf("%s: %s\n    emitted for %s: %s", h.Emitter.Pos, h.Emitter.Text, line.pos, h.Input)
		}
		before := h.Input
		for _, step := range h.Steps {
			line.story = append(line.story, fmt.Sprintf("%s: %s\n    %s", step.Transform.Pos, step.Transform.Text, difference(before, step.Result)))
			if before = step.Result; before != nil {
				line.paths = append(line.paths, cleanPath(before.Get("path")))
			}
		}
		q.lines = append(q.lines, line)
	}
	for _, emitted := range h.Emitted {
		q.transformed(emitted)
	}
}

func (q *inquiry) watch(root *tree.Node) {
	q.origins = map[*tree.Node]string{}
	for path, n := range root.Paths() {
		q.origins[n] = path
	}
}

func (q *inquiry) changed(c rule.Change) { q.changes = append(q.changes, c) }

const unchanged = "matched, and changed nothing"

// difference describes a change to a line. After is nil if it was dropped.
func difference(before, after *lexer.Action) string {
	if after == nil {
		return "dropped"
	}
	var changes []string
	if before.Payload != after.Payload {
		changes = append(changes, fmt.Sprintf("payload: %s -> %s", before.Payload, after.Payload))
	}
	show := func(a *lexer.Action, name string) string {
		if values := a.Values(name); values != nil {
			return lexer.Quote(strings.Join(values, " "))
		}
		return "(none)"
	}
	for _, attr := range slices.Concat(before.Attrs, after.Attrs) {
		was, is := show(before, attr.Name), show(after, attr.Name)
		if change := fmt.Sprintf("%s: %s -> %s", attr.Name, was, is); was != is && !slices.Contains(changes, change) {
			changes = append(changes, change)
		}
	}
	if changes == nil {
		return unchanged
	}
	return strings.Join(changes, "; ")
}

// Why returns the history of the path in [Options.Why]: each line, transform and
// rule that touched it or dropped it, and then what became of it.
func (img *Image) Why() []string {
	q, root := img.why, img.tree.Root
	if q == nil {
		return nil
	}
	// The entries concerned are the one that is there now, and those that were.
	final, _ := root.Lookup(q.path, 0)
	nodes, paths := map[*tree.Node]bool{}, []string{q.path}
	var aliases []string // the other names of a hard link, one of which describes it
	for n, origin := range q.origins {
		if n == final || origin == q.path {
			nodes[n], paths = true, append(paths, origin)
		} else if final != nil && n.Inode == final.Inode {
			aliases = append(aliases, origin)
		}
	}

	var story []string
	for _, line := range q.lines {
		last := line.paths[len(line.paths)-1]
		made := final != nil && !final.Implied && line.pos == final.Pos && (path.Base(last) == final.Name() || slices.Contains(aliases, last))
		if made || slices.ContainsFunc(line.paths, func(p string) bool { return slices.Contains(paths, p) }) {
			story = append(story, line.story...)
		}
	}
	for _, c := range q.changes {
		effect := q.effect(c, nodes, final)
		if effect == "" {
			continue
		}
		head := fmt.Sprintf("%s: rule in %s: %s\n    ", c.Rule.Pos, c.Rule.Turn.Name(), c.Rule.Text)
		// A move, for one, is made some time after its rule has matched.
		story = append(slices.DeleteFunc(story, func(s string) bool { return s == head+unchanged }), head+effect)
	}
	if final == nil {
		return append(story, fmt.Sprintf("result: %q is not in the image", q.path))
	}
	var line lexer.Action
	final.Line(final.Path(), &line)
	if line.Protect(); final.Implied {
		story = append(story, "no line describes it; it is made for what it holds")
	}
	return append(story, "result: "+line.String())
}

// effect describes a change if it concerns the path, and is "" otherwise.
func (q *inquiry) effect(c rule.Change, nodes map[*tree.Node]bool, final *tree.Node) string {
	was, change := c.Before.Get("path"), difference(c.Before, c.After)
	if nodes[c.Node] || c.Node == final || was == q.path {
		return change
	}
	displaced := c.After == nil || c.After.Get("path") != was
	for n := range nodes {
		switch {
		case displaced && c.Node.Contains(n):
			return fmt.Sprintf("its directory %q: %s", was, change)
		case !displaced && c.Node.Inode == n.Inode && change != unchanged:
			return fmt.Sprintf("its other name %q: %s", was, change)
		}
	}
	return ""
}
