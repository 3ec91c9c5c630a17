package diff

import (
	"iter"

	"mogrify/lexer"
	"mogrify/transform/internal/patch"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// Patch yields lines that apply the changes when they are appended to the old tree's lines.
// The file lines point to the same payloads as the new tree, whose root is newRoot.
// Each line is valid only until the next is yielded.
//
// The patch starts with a drop rule for each path that is removed or changes its kind.
// Then it has an entry line for each path that is added or changed.
func Patch(changes []Change, newRoot *tree.Node) iter.Seq[*lexer.Action] {
	return func(yield func(*lexer.Action) bool) {
		dropped := map[*tree.Node]bool{}
		changed := map[*tree.Inode]bool{}
		earlyValues := map[*tree.Inode]string{} // the new value of the attribute cpio.early, where it has changed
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
			if dropped[c.Old.Parent()] { // Dropping the parent has already removed this entry.
				continue
			}
			line := lexer.New("rule", lexer.Position{}, "stage", patch.Stage, "priority", patch.Priority,
				"when", rule.PathTest(c.Path), "do", "drop")
			if !yield(&line) {
				return
			}
		}
		yieldEntries(newRoot, changed, earlyValues, yield)
	}
}

// earlyValue returns the value of cpio.early that the line for a change must state, or ""
// if the value has not changed. Without the attribute, the line would inherit the value
// from the entry that it replaces. (cpio.early=true puts an entry in the uncompressed
// archive at the start of an initramfs.)
func (c *Change) earlyValue() string {
	for _, d := range c.Details {
		if d.Name == earlyAttr {
			return d.New
		}
	}
	return ""
}

// yieldEntries yields a line for every name of the given inodes, so that the names of a
// hard-linked file still share one inode after the patch.
func yieldEntries(
	root *tree.Node,
	inodes map[*tree.Inode]bool,
	earlyValues map[*tree.Inode]string,
	yield func(*lexer.Action) bool,
) {
	// The link-group of a hard link is named after its first path.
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
			line.Set(earlyAttr, value)
		}
		if isHardLinked(n) {
			noteFirstName(groups, path, n)
			line.Set("link-group", groups[n.Inode])
		}
		line.Protect()
		if !yield(&line) {
			return
		}
	}
}
