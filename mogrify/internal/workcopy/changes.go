package workcopy

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"io"
	"path"
	"reflect"
	"slices"
	"strings"

	"mogrify/emit"
	"mogrify/transform/tree"
)

// Changes are what programs have done to a working copy. They are stored as a tar, whose
// member changesName has the exported fields as a gob. Each new content is a
// member below contentDir. The cache keeps such tars, so a change to this
// format needs another cache folder.
type Changes struct {
	Removed  []string      // the paths that no longer lead to the inode that they did
	Inodes   []InodeChange // those that are new, have changed, or have a new name
	Added    []Name        // each directory comes before its entries
	Warnings []string

	contents *tree.Node
}

const (
	changesName = "changes"
	contentDir  = "root"
)

// An InodeChange is the difference between two scans, for one inode.
type InodeChange struct {
	// OldPath is a path that the inode had. For a new inode, it is the path of the
	// entry that it replaces, or "".
	OldPath  string
	IsNew    bool
	Old, New Stat
	Member   string // the path below contentDir of its content, if that is new
}

// Save writes the changes since [Load] to a tar.
func (d *Dir) Save(ctx context.Context, tar string, warnings []string) error {
	now, err := d.scan(ctx, nil)
	if err != nil {
		return err
	}
	c := compare(d.loaded, now)
	c.Warnings = slices.Concat(warnings, d.doubts(c))

	var encoded bytes.Buffer
	if err := gob.NewEncoder(&encoded).Encode(c); err != nil {
		return err
	}
	root := tree.NewRoot()
	root.Link(changesName, member(tree.SectionContent(bytes.NewReader(encoded.Bytes()), 0, int64(encoded.Len()))))
	root.Adopt(contentDir, c.contents)
	for n := range root.All() {
		n.Time = 0
	}
	staged, err := emit.Stage(ctx, root, emit.Output{Path: tar, Type: "tar"}, emit.Options{})
	if err != nil {
		return err
	}
	return staged.Commit()
}

func member(content *tree.Content) *tree.Inode {
	return &tree.Inode{Kind: tree.File, Mode: 0o600, Content: content}
}

// ReadChanges returns the changes in the tree of a tar that [Dir.Save] wrote.
func ReadChanges(tar *tree.Node) (*Changes, error) {
	c, encoded := &Changes{contents: tar.Child(contentDir)}, tar.Child(changesName)
	if c.contents == nil || encoded == nil || encoded.Kind != tree.File {
		return nil, errors.New("it does not hold the changes to a root")
	}
	r, err := encoded.Content.Open()
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return c, gob.NewDecoder(io.NewSectionReader(r, 0, encoded.Content.Size)).Decode(c)
}

// A comparison is the state of [compare].
type comparison struct {
	Changes
	before, after *snapshot
	oldNames      map[identity]*tree.Node // a name that each inode had
	index         map[*tree.Inode]int     // into Inodes
}

func compare(before, after *snapshot) *Changes {
	c := &comparison{before: before, after: after, oldNames: map[identity]*tree.Node{}, index: map[*tree.Inode]int{}}
	c.contents = tree.NewRoot()
	for n := range before.root.Inodes() {
		c.oldNames[before.ids[n.Inode]] = n
	}
	c.compareEntry(".", before.root, after.root)
	return &c.Changes
}

// compareEntry compares what is at a path whose directory has stayed. Either may be nil.
func (c *comparison) compareEntry(name string, old, n *tree.Node) {
	if old == nil || n == nil || c.before.ids[old.Inode] != c.after.ids[n.Inode] {
		c.remove(name, old)
		c.add(name, n)
		return
	}
	if !reflect.DeepEqual(statOf(old.Inode), statOf(n.Inode)) {
		c.inodeChange(name, n)
	}
	for _, child := range old.Children() {
		if n.Child(child.Name()) == nil {
			c.remove(path.Join(name, child.Name()), child)
		}
	}
	for _, child := range n.Children() {
		c.compareEntry(path.Join(name, child.Name()), old.Child(child.Name()), child)
	}
}

func (c *comparison) remove(name string, old *tree.Node) {
	if old == nil {
		return
	}
	for below := range old.Paths() {
		c.Removed = append(c.Removed, path.Join(name, below))
	}
}

func (c *comparison) add(name string, top *tree.Node) {
	if top == nil {
		return
	}
	for below, n := range top.Paths() {
		below = path.Join(name, below)
		i := c.inodeChange(below, n)
		c.Added = append(c.Added, Name{below, i})
		if change, old := &c.Inodes[i], entryAt(c.before.root, below); change.OldPath == "" && old != nil {
			change.OldPath, change.Old = below, statOf(old.Inode)
		}
	}
}

// inodeChange returns the index of the change to the inode of n, and adds it if need be.
func (c *comparison) inodeChange(name string, n *tree.Node) int {
	if i, ok := c.index[n.Inode]; ok {
		return i
	}
	change := InodeChange{IsNew: true, New: statOf(n.Inode)}
	if old := c.oldNames[c.after.ids[n.Inode]]; old != nil && old.Kind == n.Kind {
		change.IsNew = false
		change.OldPath, change.Old = old.Path(), statOf(old.Inode)
	}
	if n.Kind == tree.File && (change.IsNew || change.Old.Source != change.New.Source) {
		change.Member = name
		c.contents.Descend(path.Dir(name)).Link(n.Name(), member(n.Content))
	}
	c.index[n.Inode] = len(c.Inodes)
	c.Inodes = append(c.Inodes, change)
	return len(c.Inodes) - 1
}

// entryAt returns the entry at a clean path, or nil. It follows no link.
func entryAt(n *tree.Node, name string) *tree.Node {
	if name == "." {
		return n
	}
	for part := range strings.SplitSeq(name, "/") {
		if n = n.Child(part); n == nil {
			return nil
		}
	}
	return n
}
