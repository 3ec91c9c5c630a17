package workcopy

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"io"
	"slices"

	"mogrify/emit"
	"mogrify/transform/tree"
)

// Changes are what programs have done to a working copy.
//
// They are stored as a tar. The member changesName has the exported fields as a gob, and each
// new content is a member below contentDir. The cache keeps such tars, so a change to this
// format, or to the name of a field, makes the cached tars unreadable. After such a change, give the
// constant rootcache.folder a new value, so that the cache starts again in an empty directory.
type Changes struct {
	Removed  []string      // the paths that no longer lead to their old inode, each directory first
	Inodes   []InodeChange // the inodes that are new, have changed, or have a new name
	Added    []Name        // the paths that are new or lead to a different inode, each directory first
	Warnings []string      // what to tell the user each time that the changes are applied

	contents *tree.Node // the directory contentDir
}

// These are the names at the top of the tar.
const (
	changesName = "changes"
	contentDir  = "root"
)

// An InodeChange is the difference, for one inode, between the scans before and after the programs ran.
type InodeChange struct {
	// OldPath is a path that the inode had in the first scan. For a new inode, OldPath is
	// the path of the entry that the inode replaces, or "". Old describes the entry at OldPath.
	OldPath  string
	IsNew    bool // whether a program has created the inode
	Old, New Stat
	Member   string // the path below contentDir of a new content, or ""
}

// Save writes the changes since [Load] to a tar at tarPath. It stores the warnings with them.
func (d *Dir) Save(ctx context.Context, tarPath string, warnings []string) error {
	now, err := d.scan(ctx, nil) // Pass no known digests, since any file may have changed.
	if err != nil {
		return err
	}
	c := compare(d.loaded, now)
	c.Warnings = slices.Concat(warnings, d.unprivilegedWarnings(c))

	var encoded bytes.Buffer
	if err := gob.NewEncoder(&encoded).Encode(c); err != nil {
		return err
	}
	root := tree.NewRoot()
	content := tree.SectionContent(bytes.NewReader(encoded.Bytes()), 0, int64(encoded.Len()))
	root.Link(changesName, fileMember(content))
	root.Adopt(contentDir, c.contents)
	for n := range root.All() {
		n.Time = 0
	}
	staged, err := emit.Stage(ctx, root, emit.Output{Path: tarPath, Type: "tar"}, emit.Options{})
	if err != nil {
		return err
	}
	return staged.Commit()
}

// fileMember returns the inode for a member of the tar. Only its content matters.
func fileMember(content *tree.Content) *tree.Inode {
	return &tree.Inode{Kind: tree.File, Mode: 0o600, Content: content}
}

// ReadChanges returns the changes in the tree of a tar that [Dir.Save] wrote.
func ReadChanges(tar *tree.Node) (*Changes, error) {
	c := &Changes{contents: tar.Child(contentDir)}
	encoded := tar.Child(changesName)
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
