// Package workcopy keeps a real directory as a working copy of a tree, so that programs
// can change the tree. A tree goes in, and a tar of the programs' changes comes out.
//
// Start reading at [List], and follow these steps:
//
//  1. The process that owns the tree describes it with [List], and writes its contents with [Send].
//  2. In the sandbox, [Load] writes both to a directory, and returns a [Dir].
//  3. When the programs have run, [Dir.Save] writes what they changed to a tar.
//  4. The owner reads the tar with [ReadChanges], and changes its tree with [Changes.Apply].
//
// The changes are the difference between two scans of the directory, and never between
// the directory and the tree. So whatever the directory cannot hold stays in the tree:
// attributes such as oci.layer, the source of a content, or an ordinary user's devices.
package workcopy

import (
	"context"
	"slices"

	"mogrify/transform/tree"
)

// A Stat is all that a program can learn about an inode.
type Stat struct {
	Kind         tree.Kind
	Mode         uint16
	UID, GID     uint32
	Major, Minor uint32
	Time         int64 // the mtime; [tree.NoTime] if the inode has none, or if it is only the time of the build
	Size         int64
	Source       string // the target of a link, or the digest of a file's content
	Xattrs       []tree.Xattr
}

// statOf describes an inode. It copies Source as it is, so the result has the digest of a
// file only if the inode is from a [snapshot].
func statOf(in *tree.Inode) Stat {
	s := Stat{
		Kind: in.Kind, Mode: in.Mode, UID: in.UID, GID: in.GID, Major: in.Major, Minor: in.Minor,
		Time: in.Time, Source: in.Source, Xattrs: in.Xattrs(),
	}
	if in.Kind == tree.File {
		s.Size = in.Content.Size
	}
	return s
}

// inode is the inverse of statOf, but gives a file no Content.
func (s *Stat) inode() *tree.Inode {
	in := &tree.Inode{
		Kind: s.Kind, Mode: s.Mode, UID: s.UID, GID: s.GID, Major: s.Major, Minor: s.Minor,
		Time: s.Time, Source: s.Source,
	}
	for _, x := range s.Xattrs {
		in.SetXattr(x.Name, x.Value)
	}
	return in
}

// A Listing describes the inodes and names of a tree. It has only what a real directory
// can hold, and has a digest in place of each content.
type Listing struct {
	Inodes []Stat
	Names  []Name // The root comes first, and each directory comes before its entries.
}

// A Name links a path to an inode.
type Name struct {
	Path  string
	Inode int // an index into [Listing.Inodes] or [Changes.Inodes]
}

// List describes t, and adds the digests of its contents to digests. It also returns one
// node for each inode of the listing, in the same order, for passing to [Send].
func List(ctx context.Context, t *tree.Tree, digests Digests) (*Listing, []*tree.Node, error) {
	if err := t.LocateAll(ctx); err != nil {
		return nil, nil, err
	}
	nodes := slices.Collect(t.Root.Inodes())
	if err := digests.hashMissing(ctx, nodes); err != nil {
		return nil, nil, err
	}
	l := new(Listing)
	index := map[*tree.Inode]int{}
	for i, n := range nodes {
		stat := statOf(n.Inode)
		if n.Kind == tree.File {
			stat.Source = digests[n.Content]
		}
		l.Inodes = append(l.Inodes, stat)
		index[n.Inode] = i
	}
	for path, n := range t.Root.Paths() {
		l.Names = append(l.Names, Name{path, index[n.Inode]})
	}
	return l, nodes, nil
}
