// Package diff compares two trees. [Trees] returns a [Change] for each path that
// differs, [Totals] sums their bytes by directory, and [Patch] turns them into
// lines that make the second tree of the first.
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
	Old, New *tree.Node // nil where the path is not
	Details  []Detail   // if it is in both

	Gained, Lost int64 // bytes of content, each inode counted once
}

// A Detail is one property that differs. Content has no values.
type Detail struct{ Name, Old, New string }

// Options say what counts.
type Options struct {
	// Ignore, if set, reports the details that do not: those of [Properties], and
	// "xattr.NAME".
	Ignore func(name string) bool
	// Early compares the attribute cpio.early of all but directories, which an
	// initramfs may have in both its parts. Most formats cannot state it.
	Early bool
}

// A pair is a path that both trees have.
type pair struct {
	path          string
	before, after *tree.Node
	differs       bool // in content
}

type comparison struct {
	Options
	properties []property
	pairs      []pair
	changes    []Change

	// Hard links are told by the first name of an inode that both trees have, so
	// a name that comes or goes changes no other.
	oldNames, newNames map[*tree.Inode]string
}

// Trees returns the changes from before to after, sorted by the bytes of their
// paths. Both must have their links counted, and every file its Content.
func Trees(ctx context.Context, before, after *tree.Node, o Options) ([]Change, error) {
	c := &comparison{Options: o, properties: properties(), oldNames: map[*tree.Inode]string{}, newNames: map[*tree.Inode]string{}}
	if c.Ignore == nil {
		c.Ignore = func(string) bool { return false }
	}
	c.walk(".", before, after)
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
		noteName(c.oldNames, path, before)
		noteName(c.newNames, path, after)
	}
	prefix := strings.TrimPrefix(path+"/", "./")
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

func isShared(n *tree.Node) bool { return n.Links > 1 && n.Kind != tree.Dir }

func noteName(names map[*tree.Inode]string, path string, n *tree.Node) {
	if isShared(n) && names[n.Inode] == "" {
		names[n.Inode] = path
	}
}

func (c *comparison) compareContents(ctx context.Context) error {
	if c.Ignore(content) {
		return nil
	}
	const batchSize = 64
	return parallel.Batches(ctx, c.pairs, batchSize, func(_ int, batch []pair) error { return compareBatch(ctx, batch) })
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
		p.differs = !equal
	}
	return context.Cause(ctx)
}

func (c *comparison) countBytes() {
	counted := map[*tree.Inode]bool{}
	size := func(change *Change, n *tree.Node, names map[*tree.Inode]string) int64 {
		if n == nil || n.Kind != tree.File || counted[n.Inode] || change.Details == nil && names[n.Inode] != "" {
			return 0
		}
		if isShared(n) {
			counted[n.Inode] = true
		}
		return n.Content.Size
	}
	for i := range c.changes {
		change := &c.changes[i]
		growth := size(change, change.New, c.newNames) - size(change, change.Old, c.oldNames)
		change.Gained, change.Lost = max(growth, 0), max(-growth, 0)
	}
}
