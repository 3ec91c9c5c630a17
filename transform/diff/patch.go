package diff

import (
	"iter"

	"mogrify/lexer"
	"mogrify/transform/internal/patch"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// Patch yields lines that make the changes, after those of the first tree.
// Its files point to where those of the second tree do, whose root is after.
// Each line is valid until the next.
func Patch(changes []Change, after *tree.Node) iter.Seq[*lexer.Action] {
	return func(yield func(*lexer.Action) bool) {
		dropped, changed := map[*tree.Node]bool{}, map[*tree.Inode]bool{}
		earlyValues := map[*tree.Inode]string{}
		for _, c := range changes {
			if value := c.earlyValue(); value != "" {
				earlyValues[c.New.Inode] = value
			}
			if c.New != nil {
				changed[c.New.Inode] = true
			}
			if c.Old == nil || c.New != nil && c.New.Kind == c.Old.Kind {
				continue
			}
			dropped[c.Old] = true
			if dropped[c.Old.Parent()] {
				continue
			}
			line := lexer.New("rule", lexer.Position{}, "stage", patch.Stage, "priority", patch.Priority, "when", rule.PathTest(c.Path), "do", "drop")
			if !yield(&line) {
				return
			}
		}
		entries(after, changed, earlyValues, yield)
	}
}

// earlyValue returns the value of cpio.early that the line for a change must state, or
// "". Without the attribute, the line would inherit it from the entry that it replaces.
func (c *Change) earlyValue() string {
	for _, d := range c.Details {
		if d.Name == early {
			return d.New
		}
	}
	return ""
}

// entries yields a line for every name of the inodes, so hard links stay whole.
func entries(root *tree.Node, inodes map[*tree.Inode]bool, earlyValues map[*tree.Inode]string, yield func(*lexer.Action) bool) {
	groups := map[*tree.Inode]string{}
	var line lexer.Action
	for path, n := range root.Paths() {
		if !inodes[n.Inode] {
			continue
		}
		n.Line(path, &line)
		line.Set("priority", patch.Priority)
		line.Set("stage", patch.Stage)
		if value := earlyValues[n.Inode]; value != "" {
			line.Set(early, value)
		}
		if isShared(n) {
			noteName(groups, path, n)
			line.Set("link-group", groups[n.Inode])
		}
		line.Protect()
		if !yield(&line) {
			return
		}
	}
}
