package mogrify

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/chase"
	"mogrify/transform"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// An inquiry collects what happened to one path. Which entries concern it shows
// only at the end, since a rule may move one there, so it keeps all events.
type inquiry struct {
	path    string
	lines   []lineHistory
	origins map[*tree.Node]string // where each entry was when it joined the tree
	changes []event
	targets map[string]string // of all symbolic links that there ever were
}

// An event is a change to an entry, by a rule or else by programs.
type event struct {
	rule.Change // its Before is nil if programs have made the entry
	cause       string
}

// A lineHistory is the story of one line through the transforms.
type lineHistory struct {
	paths   []string // all that it had
	pos     lexer.Position
	kind    string // the type of the line, or "" if it was dropped
	story   []string
	diverts bool // it is a link, and no longer leads where it did
}

func cleanPath(p string) string { return path.Clean("./" + p) }

func newInquiry(p string) *inquiry {
	return &inquiry{path: cleanPath(p), origins: map[*tree.Node]string{}, targets: map[string]string{}}
}

func (q *inquiry) transformed(h *transform.History) {
	if h.Input != nil && tree.IsEntry(h.Input) {
		q.noteLink(h.Input)
		q.lines = append(q.lines, newLineHistory(h))
	}
	for _, emitted := range h.Emitted {
		q.transformed(emitted)
	}
}

func newLineHistory(h *transform.History) lineHistory {
	line := lineHistory{paths: []string{cleanPath(h.Input.Get("path"))}, pos: h.Input.Origin()}
	line.story = []string{fmt.Sprintf("%s: line: %s", line.pos, h.Input)}
	if h.Emitter != nil {
		line.story[0] = fmt.Sprintf("%s: %s\n    emitted for %s: %s", h.Emitter.Pos, h.Emitter.Text, line.pos, h.Input)
	}
	before := h.Input
	for _, step := range h.Steps {
		line.story = append(line.story, fmt.Sprintf("%s: %s\n    %s", step.Transform.Pos, step.Transform.Text, difference(before, step.Result)))
		before = step.Result
		if before != nil {
			line.paths = append(line.paths, cleanPath(before.Get("path")))
		}
	}
	if before != nil {
		line.kind = before.Type
	}
	line.diverts = diverts(h.Input, before)
	return line
}

// diverts reports whether a change drops, moves or redirects a symbolic link.
func diverts(before, after *lexer.Action) bool {
	return before.Type == "link" && (displaces(before, after) || after.Get("target") != before.Get("target"))
}

func displaces(before, after *lexer.Action) bool {
	return after == nil || after.Get("path") != before.Get("path")
}

func (q *inquiry) noteLink(a *lexer.Action) {
	if a.Type == "link" {
		q.targets[cleanPath(a.Get("path"))] = a.Get("target")
	}
}

// watch notes where the entries are that have joined the tree since the last call.
func (q *inquiry) watch(root *tree.Node) {
	for path, n := range root.Paths() {
		if _, known := q.origins[n]; !known {
			q.origins[n] = path
		}
		if n.Kind == tree.Symlink {
			q.targets[path] = n.Source
		}
	}
}

func (q *inquiry) changed(c rule.Change) {
	q.changes = append(q.changes, event{c, fmt.Sprintf("%s: rule in %s: %s", c.Rule.Pos, c.Rule.Turn.Name(), c.Rule.Text)})
}

// around records what change, which is the work of programs, does to each entry.
func (q *inquiry) around(root *tree.Node, cause lexer.Position, change func() error) error {
	q.watch(root)
	nodes, before := slices.Collect(root.All()), linesOf(root)
	if err := change(); err != nil {
		return err
	}
	after := linesOf(root)
	for _, n := range nodes {
		if difference(before[n], after[n]) != unchanged {
			q.changes = append(q.changes, event{rule.Change{Node: n, Before: before[n], After: after[n]}, cause.String() + ":"})
		}
	}
	for n := range root.All() {
		if before[n] == nil {
			q.changes = append(q.changes, event{rule.Change{Node: n, After: after[n]}, cause.String() + ":"})
		}
	}
	return nil
}

func linesOf(root *tree.Node) map[*tree.Node]*lexer.Action {
	lines := map[*tree.Node]*lexer.Action{}
	for path, n := range root.Paths() {
		lines[n] = new(lexer.Action)
		n.Line(path, lines[n])
	}
	return lines
}

// place returns where an entry at p is or would be, and the links on the way
// there. A link that has been dropped still counts.
func (q *inquiry) place(root *tree.Node, p string) (place string, links []string) {
	dir, links := chase.Links(path.Dir(p), func(name string) string {
		switch n, _ := root.Lookup(name, 0); {
		case n == nil:
			return q.targets[name]
		case n.Kind == tree.Symlink:
			return n.Source
		}
		return ""
	})
	return path.Join(dir, path.Base(p)), links
}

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

// A subject is all that the asked path stands for.
type subject struct {
	final   *tree.Node          // what is there now, if anything
	nodes   map[*tree.Node]bool // that, and what was there
	paths   []string            // all that those had
	aliases []string            // the other names of a hard link, one of which describes it
	links   []string            // that the path leads through
}

func (q *inquiry) subject(root *tree.Node) *subject {
	place, links := q.place(root, q.path)
	s := &subject{nodes: map[*tree.Node]bool{}, paths: []string{q.path, place}, links: links}
	s.final, _ = root.Lookup(q.path, 0)
	for n, origin := range q.origins {
		if n == s.final || origin == q.path || origin == place {
			s.nodes[n], s.paths = true, append(s.paths, origin)
		} else if s.final != nil && n.Inode == s.final.Inode {
			s.aliases = append(s.aliases, origin)
		}
	}
	return s
}

// Why returns the history of the path in [Options.Why]: each line, transform and
// rule that touched it or dropped it, and then what became of it.
func (img *Image) Why() []string {
	q, root := img.why, img.tree.Root
	if q == nil {
		return nil
	}
	q.watch(root)
	s := q.subject(root)
	var story []string
	for i, line := range q.lines {
		if q.concerns(root, &line, s) || q.replacesParent(i) {
			story = append(story, line.story...)
		}
	}
	for _, c := range q.changes {
		effect := s.effect(c.Change)
		if effect == "" {
			continue
		}
		head := c.cause + "\n    "
		// A move, for one, is made some time after its rule has matched.
		story = append(slices.DeleteFunc(story, func(s string) bool { return s == head+unchanged }), head+effect)
	}
	if s.final == nil {
		return append(story, fmt.Sprintf("result: %q is not in the image", q.path))
	}
	var line lexer.Action
	s.final.Line(s.final.Path(), &line)
	line.Protect()
	if s.final.Implied {
		story = append(story, "no line describes it; it is made for what it holds")
	}
	return append(story, "result: "+line.String())
}

func (q *inquiry) concerns(root *tree.Node, line *lineHistory, s *subject) bool {
	last := line.lastPath()
	if s.final != nil && !s.final.Implied && line.pos == s.final.Pos && (path.Base(last) == s.final.Name() || slices.Contains(s.aliases, last)) {
		return true
	}
	return slices.ContainsFunc(line.paths, func(p string) bool {
		place, _ := q.place(root, p)
		return slices.Contains(s.paths, p) || slices.Contains(s.paths, place) || line.diverts && slices.Contains(s.links, place)
	})
}

// replacesParent reports whether a line puts an entry of another type in the place
// of a directory or a link on the way to the asked path.
func (q *inquiry) replacesParent(i int) bool {
	line := &q.lines[i]
	parent := line.lastPath()
	if line.kind == "" || !strings.HasPrefix(q.path, parent+"/") {
		return false
	}
	return slices.ContainsFunc(q.lines[:i], func(earlier lineHistory) bool {
		if earlier.kind != "" && earlier.lastPath() == parent {
			return earlier.kind != line.kind || line.kind == "link"
		}
		return earlier.kind != "" && line.kind != "dir" && strings.HasPrefix(earlier.lastPath(), parent+"/")
	})
}

func (l *lineHistory) lastPath() string { return l.paths[len(l.paths)-1] }

// effect describes a change if it concerns the subject, and is "" otherwise.
func (s *subject) effect(c rule.Change) string {
	if c.Before == nil {
		if s.nodes[c.Node] {
			return "made"
		}
		return ""
	}
	was, change := c.Before.Get("path"), difference(c.Before, c.After)
	asked := s.paths[:2]
	holds, shares := false, false
	for n := range s.nodes {
		// Programs report each entry of a directory that they move or remove.
		holds = holds || c.Rule != nil && c.Node.Contains(n)
		shares = shares || c.Rule != nil && c.Node.Inode == n.Inode
	}
	switch displaced := displaces(c.Before, c.After); {
	case s.nodes[c.Node] || slices.Contains(asked, was):
		return change
	case diverts(c.Before, c.After) && slices.Contains(s.links, was):
		return fmt.Sprintf("the link %q on its way: %s", was, change)
	case displaced && holds:
		return fmt.Sprintf("its directory %q: %s", was, change)
	case !displaced && shares && change != unchanged:
		return fmt.Sprintf("its other name %q: %s", was, change)
	}
	return ""
}
