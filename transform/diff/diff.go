// Package diff compares two trees. [Trees] takes their roots, and returns a [Change] for
// each path that differs. [Totals] sums the bytes of the changes by directory, and
// [Patch] turns the changes into lines that convert the first tree into the second.
//
// Start reading at [Trees] in diff.go. The properties that are compared are in detail.go.
package diff

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"mogrify/transform/parallel"
	"mogrify/transform/tree"
)

// A Change is a path that is in one tree only, or that differs between the two.
type Change struct {
	Path     string
	Old, New *tree.Node // nil for the tree that lacks the path
	Details  []Detail   // set only if both trees have the path

	Gained, Lost int64 // bytes of content, with each inode counted once
}

// A Detail is one property that differs. For the property "content", Old and New are
// empty.
type Detail struct{ Name, Old, New string }

// Options select the differences that count.
type Options struct {
	// Ignore, if set, reports whether to ignore the named detail. The names are those of
	// [Properties], and "xattr.NAME".
	Ignore func(name string) bool
	// Early enables comparing the attribute cpio.early, which most formats cannot store.
	// The attribute puts an entry in the first of the two archives of an initramfs. It is not
	// compared for directories, because the same directory may be in both archives.
	Early bool
}

// A pair is a path that both trees have.
type pair struct {
	path           string
	before, after  *tree.Node
	contentDiffers bool
}

// A comparison is the state of one call to [Trees].
type comparison struct {
	Options
	properties []property
	pairs      []pair
	changes    []Change

	// These maps give the first path of each hard-linked inode, among the paths that both
	// trees have. Hard links are compared by that path, so adding or removing one name does
	// not make the other names differ.
	oldFirstNames, newFirstNames map[*tree.Inode]string
}

// Trees returns the changes from the old tree to the new tree, sorted by the bytes of their paths.
// In both trees the hard links must have been counted, and every file must have its Content; see
// [tree.Tree.LocateAll].
func Trees(ctx context.Context, oldRoot, newRoot *tree.Node, o Options) ([]Change, error) {
	c := &comparison{
		Options:       o,
		properties:    properties(),
		oldFirstNames: map[*tree.Inode]string{},
		newFirstNames: map[*tree.Inode]string{},
	}
	if c.Ignore == nil {
		c.Ignore = func(string) bool { return false }
	}
	c.walk(".", oldRoot, newRoot)
	if err := c.compareContents(ctx); err != nil {
		return nil, err
	}
	for i := range c.pairs {
		p := &c.pairs[i]
		if details := c.details(p); details != nil {
			c.changes = append(c.changes, Change{Path: p.path, Old: p.before, New: p.after, Details: details})
		}
	}
	slices.SortFunc(c.changes, func(a, b Change) int { return strings.Compare(a.Path, b.Path) })
	c.countBytes()
	return c.changes, nil
}

// walk visits path and its descendants in both trees. Either node may be nil. A path that
// only one tree has becomes a change, and a path that both have becomes a pair.
func (c *comparison) walk(path string, before, after *tree.Node) {
	var olds, news []*tree.Node
	if before != nil {
		olds = before.Children()
	}
	if after != nil {
		news = after.Children()
	}
	if before == nil || after == nil {
		c.changes = append(c.changes, Change{Path: path, Old: before, New: after})
	} else {
		c.pairs = append(c.pairs, pair{path: path, before: before, after: after})
		noteFirstName(c.oldFirstNames, path, before)
		noteFirstName(c.newFirstNames, path, after)
	}
	prefix := strings.TrimPrefix(path+"/", "./")
	// Both lists are sorted by name, so they can be merged in one pass.
	for len(olds) > 0 || len(news) > 0 {
		switch {
		case len(news) == 0 || len(olds) > 0 && olds[0].Name() < news[0].Name():
			c.walk(prefix+olds[0].Name(), olds[0], nil)
			olds = olds[1:]
		case len(olds) == 0 || news[0].Name() < olds[0].Name():
			c.walk(prefix+news[0].Name(), nil, news[0])
			news = news[1:]
		default:
			c.walk(prefix+olds[0].Name(), olds[0], news[0])
			olds, news = olds[1:], news[1:]
		}
	}
}

func isHardLinked(n *tree.Node) bool { return n.Links > 1 && n.Kind != tree.Dir }

// noteFirstName records path as the first name of a hard-linked inode, unless the inode
// already has one.
func noteFirstName(names map[*tree.Inode]string, path string, n *tree.Node) {
	if isHardLinked(n) && names[n.Inode] == "" {
		names[n.Inode] = path
	}
}

// compareContents sets contentDiffers for each pair of regular files, in parallel.
func (c *comparison) compareContents(ctx context.Context) error {
	if c.Ignore(contentDetail) {
		return nil
	}
	const batchSize = 64
	return parallel.Batches(ctx, c.pairs, batchSize, func(_ int, batch []pair) error {
		return compareBatch(ctx, batch)
	})
}

func compareBatch(ctx context.Context, batch []pair) error {
	for i := range batch {
		p := &batch[i]
		if p.before.Kind != tree.File || p.after.Kind != tree.File {
			continue
		}
		equal, err := p.before.Content.Equal(ctx, p.after.Content)
		if err != nil {
			return fmt.Errorf("%q: %w", p.path, err)
		}
		p.contentDiffers = !equal
	}
	return context.Cause(ctx)
}

// countBytes sets Gained and Lost for each change.
func (c *comparison) countBytes() {
	counted := map[*tree.Inode]bool{}
	// size returns the bytes of n, or 0 if an earlier change has counted its inode.
	size := func(change *Change, n *tree.Node, names map[*tree.Inode]string) int64 {
		if n == nil || n.Kind != tree.File || counted[n.Inode] {
			return 0
		}
		// Adding or removing a name costs no bytes if the inode has another name that stays.
		if change.Details == nil && names[n.Inode] != "" {
			return 0
		}
		if isHardLinked(n) {
			counted[n.Inode] = true
		}
		return n.Content.Size
	}
	for i := range c.changes {
		change := &c.changes[i]
		growth := size(change, change.New, c.newFirstNames) - size(change, change.Old, c.oldFirstNames)
		change.Gained = max(growth, 0)
		change.Lost = max(-growth, 0)
	}
}
