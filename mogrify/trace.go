package mogrify

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/plan"
	"mogrify/transform"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// This file records what happens to the entries during a run. The file why.go picks out the
// records that concern one path.

// A pathTrace is the trace behind [Image.Why]. A rule may move any entry to the path in question,
// so the entries that matter are known only at the end. The trace therefore records all of them.
type pathTrace struct {
	path        string // the path that the user has asked about
	lines       []lineHistory
	changes     []treeChange
	firstPaths  map[*tree.Node]string // the path at which each entry joined the tree
	linkTargets map[string]string     // the target of every symbolic link that has existed, by its path
}

// A lineHistory is what the transforms did to one entry line.
type lineHistory struct {
	pos        lexer.Position
	paths      []string // every path that the line has had, in order
	finalType  string   // the type of the line after the transforms, or "" if they dropped it
	altersLink bool     // whether the line is a symbolic link that was dropped, moved or retargeted
	messages   []string // what [Image.Why] prints for the line
}

func (l *lineHistory) lastPath() string { return l.paths[len(l.paths)-1] }

// A treeChange is a change to an entry in the tree, by a rule or by programs. For programs,
// Rule is nil, and Before is nil too if they have created the entry.
type treeChange struct {
	rule.Change
	cause string // what [Image.Why] prints above the change
}

func newPathTrace(askedPath string) *pathTrace {
	return &pathTrace{
		path:        cleanPath(askedPath),
		firstPaths:  map[*tree.Node]string{},
		linkTargets: map[string]string{},
	}
}

// cleanPath returns p in the form that the tree uses: clean, and relative to the root.
func cleanPath(p string) string { return path.Clean("./" + p) }

// recordLine records what the transforms did to a line, and to the lines that they emitted for it.
func (t *pathTrace) recordLine(h *transform.History) {
	if a := h.Input; a != nil && tree.IsEntry(a) {
		if a.Type == "link" {
			t.linkTargets[cleanPath(a.Get("path"))] = a.Get("target")
		}
		t.lines = append(t.lines, newLineHistory(h))
	}
	for _, emitted := range h.Emitted {
		t.recordLine(emitted)
	}
}

func newLineHistory(h *transform.History) lineHistory {
	pos := h.Input.Origin()
	heading := fmt.Sprintf("%s: line: %s", pos, h.Input)
	if h.Emitter != nil {
		heading = fmt.Sprintf("%s: %s\n    emitted for %s: %s", h.Emitter.Pos, h.Emitter.Text, pos, h.Input)
	}
	line := lineHistory{pos: pos, paths: []string{cleanPath(h.Input.Get("path"))}, messages: []string{heading}}
	current := h.Input // It becomes nil if a transform drops the line.
	for _, step := range h.Steps {
		change := describeChange(current, step.Result)
		message := fmt.Sprintf("%s: %s\n    %s", step.Transform.Pos, step.Transform.Text, change)
		line.messages = append(line.messages, message)
		current = step.Result
		if current != nil {
			line.paths = append(line.paths, cleanPath(current.Get("path")))
		}
	}
	if current != nil {
		line.finalType = current.Type
	}
	line.altersLink = altersLink(h.Input, current)
	return line
}

// altersLink reports whether a change drops, moves or retargets a symbolic link.
func altersLink(before, after *lexer.Action) bool {
	return before.Type == "link" && (dropsOrMoves(before, after) || after.Get("target") != before.Get("target"))
}

func dropsOrMoves(before, after *lexer.Action) bool {
	return after == nil || after.Get("path") != before.Get("path")
}

// recordPaths records the path of each entry that has joined the tree since the last call, and
// the target of each symbolic link.
func (t *pathTrace) recordPaths(root *tree.Node) {
	for path, n := range root.Paths() {
		if _, isKnown := t.firstPaths[n]; !isKnown {
			t.firstPaths[n] = path
		}
		if n.Kind == tree.Symlink {
			t.linkTargets[path] = n.Source
		}
	}
}

// recordRule records what a rule did to an entry.
func (t *pathTrace) recordRule(c rule.Change) {
	cause := fmt.Sprintf("%s: rule in %s: %s", c.Rule.Pos, c.Rule.Turn.Name(), c.Rule.Text)
	t.changes = append(t.changes, treeChange{c, cause})
}

// describePrograms returns what [Image.Why] prints above a change by programs. If pos is the origin of exactly one
// script line among the steps, the text names the script's file too.
func describePrograms(pos lexer.Position, steps []plan.Step) string {
	var scripts []string
	for _, s := range steps {
		if s.Line.Type == "script" && s.Line.Origin() == pos {
			scripts = append(scripts, s.Line.Payload)
		}
	}
	if len(scripts) != 1 {
		return pos.String() + ":"
	}
	return fmt.Sprintf("%s: script: %s", pos, scripts[0])
}

// recordPrograms calls applyFn, which applies the work of programs to the tree. It records what
// happened to each entry, by comparing the entry's lines before and after the call.
func (t *pathTrace) recordPrograms(root *tree.Node, cause string, applyFn func() error) error {
	t.recordPaths(root)
	oldNodes := slices.Collect(root.All())
	before := linesByNode(root)
	if err := applyFn(); err != nil {
		return err
	}
	after := linesByNode(root)
	record := func(n *tree.Node) {
		c := rule.Change{Node: n, Before: before[n], After: after[n]}
		t.changes = append(t.changes, treeChange{c, cause})
	}
	for _, n := range oldNodes {
		if describeChange(before[n], after[n]) != noChange {
			record(n)
		}
	}
	for n := range root.All() {
		if before[n] == nil {
			record(n)
		}
	}
	return nil
}

func linesByNode(root *tree.Node) map[*tree.Node]*lexer.Action {
	lines := map[*tree.Node]*lexer.Action{}
	for path, n := range root.Paths() {
		lines[n] = new(lexer.Action)
		n.Line(path, lines[n])
	}
	return lines
}

// noChange is what [describeChange] returns for equal lines.
const noChange = "matched, and changed nothing"

// describeChange describes a change to a line. The argument after is nil if the line was dropped.
func describeChange(before, after *lexer.Action) string {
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
		oldValue, newValue := show(before, attr.Name), show(after, attr.Name)
		change := fmt.Sprintf("%s: %s -> %s", attr.Name, oldValue, newValue)
		if oldValue != newValue && !slices.Contains(changes, change) {
			changes = append(changes, change)
		}
	}
	if changes == nil {
		return noChange
	}
	return strings.Join(changes, "; ")
}
