// Package workcopy keeps a real directory as a working copy of a tree, so that programs
// can change the tree. The owner of the tree describes it with [List] and [Send], and [Load]
// makes a [Dir] of that in the sandbox. When programs have run, [Dir.Save] writes what they
// changed to a tar, and [Changes.Apply] makes the same changes to the tree.
//
// The changes are the difference between two scans of the directory, and never between
// the directory and the tree. So whatever the directory cannot hold stays in the tree:
// attributes such as oci.layer, the source of a content, or an ordinary user's devices.
package workcopy

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"slices"

	"mogrify/transform/parallel"
	"mogrify/transform/tree"
)

// A Stat is all that a program can learn about an inode.
type Stat struct {
	Kind         tree.Kind
	Mode         uint16
	UID, GID     uint32
	Major, Minor uint32
	Time         int64 // [tree.NoTime] stands for a time from the clock
	Size         int64
	Source       string // the target of a link, or the digest of a file's content
	Xattrs       []tree.Xattr
}

// statOf describes an inode whose Source is as in a [Stat].
func statOf(in *tree.Inode) Stat {
	s := Stat{Kind: in.Kind, Mode: in.Mode, UID: in.UID, GID: in.GID, Major: in.Major, Minor: in.Minor, Time: in.Time, Source: in.Source, Xattrs: in.Xattrs()}
	if in.Kind == tree.File {
		s.Size = in.Content.Size
	}
	return s
}

// inode is the inverse of statOf, but gives a file no Content.
func (s *Stat) inode() *tree.Inode {
	in := &tree.Inode{Kind: s.Kind, Mode: s.Mode, UID: s.UID, GID: s.GID, Major: s.Major, Minor: s.Minor, Time: s.Time, Source: s.Source}
	for _, x := range s.Xattrs {
		in.SetXattr(x.Name, x.Value)
	}
	return in
}

// A Listing is a tree as a directory can hold it.
type Listing struct {
	Inodes []Stat
	Names  []Name // each directory comes before its entries, and the root first
}

// A Name is a path, with an index into the inodes beside it.
type Name struct {
	Path  string
	Inode int
}

// Digests remembers the digest of each content, so that none is hashed twice.
type Digests map[*tree.Content]string

// List describes t. It also returns a name of each inode in the listing.
func List(ctx context.Context, t *tree.Tree, digests Digests) (*Listing, []*tree.Node, error) {
	if err := t.LocateAll(ctx); err != nil {
		return nil, nil, err
	}
	nodes := slices.Collect(t.Root.Inodes())
	if err := digests.add(ctx, nodes); err != nil {
		return nil, nil, err
	}
	l, index := new(Listing), map[*tree.Inode]int{}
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

// add hashes the files among nodes that have no digest yet.
func (d Digests) add(ctx context.Context, nodes []*tree.Node) error {
	files := slices.DeleteFunc(slices.Clone(nodes), func(n *tree.Node) bool { return n.Kind != tree.File || d[n.Content] != "" })
	sums := make([]string, len(files))
	const batchSize = 64
	err := parallel.Batches(ctx, files, batchSize, func(first int, batch []*tree.Node) (err error) {
		buf := make([]byte, pieceSize)
		for i, n := range batch {
			if sums[first+i], err = digest(ctx, n.Content, buf); err != nil {
				return n.Errorf("%w", err)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for i, n := range files {
		d[n.Content] = sums[i]
	}
	return nil
}

const (
	pieceSize   = 128 << 10
	emptyDigest = "empty"
)

// digest hashes the size of a content, and each piece that is not all zeros with its
// offset. So a hole costs nothing, and equals the zeros that it stands for.
func digest(ctx context.Context, content *tree.Content, buf []byte) (string, error) {
	if content.Size == 0 {
		return emptyDigest, nil
	}
	h := sha256.New()
	_ = binary.Write(h, binary.LittleEndian, content.Size)
	err := readPieces(content, buf, func(offset, _ int64, data []byte) error {
		if data != nil {
			_ = binary.Write(h, binary.LittleEndian, offset)
			h.Write(data)
		}
		return context.Cause(ctx)
	})
	return hex.EncodeToString(h.Sum(nil)), err
}
