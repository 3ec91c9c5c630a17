package volume

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"

	"mogrify/transform/parallel"
	"mogrify/transform/tree"
)

// A Seed is a hash of an image's tree. All UUIDs of the image are derived from it.
type Seed [sha256.Size]byte

// NewSeed computes the seed of a tree, for which it reads every file.
func NewSeed(ctx context.Context, root *tree.Node) (Seed, error) {
	files := slices.DeleteFunc(slices.Collect(root.Inodes()), func(n *tree.Node) bool { return n.Kind != tree.File })
	const batchSize = 16
	sums := make([]uint64, len(files))
	err := parallel.Batches(ctx, files, batchSize, func(first int, batch []*tree.Node) (err error) {
		buf := make([]byte, 128<<10)
		for i, n := range batch {
			if sums[first+i], err = checksum(ctx, n.Content, buf); err != nil {
				return n.Errorf("%w", err)
			}
		}
		return nil
	})
	if err != nil {
		return Seed{}, err
	}
	byInode := make(map[*tree.Inode]uint64, len(files))
	for i, n := range files {
		byInode[n.Inode] = sums[i]
	}
	return SeedOf(root, byInode), nil
}

// SeedOf is [NewSeed] for a writer that has taken the checksum of each file itself.
func SeedOf(root *tree.Node, sums map[*tree.Inode]uint64) Seed {
	h := sha256.New()
	for n := range root.All() {
		// The names in this order, with the number of children of each, determine the paths.
		_, _ = fmt.Fprintln(h, n.Name(), n.Len(), n.StatMode(), n.UID, n.GID, n.Time, n.Major, n.Minor, n.Xattrs())
		if n.Kind == tree.Symlink {
			_, _ = fmt.Fprintln(h, n.Source)
		}
	}
	for n := range root.All() {
		if n.Kind == tree.File {
			_, _ = fmt.Fprintln(h, n.Content.Size, sums[n.Inode])
		}
	}
	return Seed(h.Sum(nil))
}

// checksum returns the [Sum] of a content. CRCs are enough, since a UUID only has to differ between
// builds and proves nothing about the content, and processors compute them as fast as they read.
func checksum(ctx context.Context, content *tree.Content, buf []byte) (uint64, error) {
	r, err := content.Open()
	if err != nil {
		return 0, err
	}
	var sum Sum
	hole := int64(0) // the length of the hole that has not been added to sum yet
	for offset := int64(0); offset < content.Size && err == nil; offset += int64(len(buf)) {
		piece := buf[:min(int64(len(buf)), content.Size-offset)]
		if r.IsHole(offset, len(piece)) {
			hole += int64(len(piece))
		} else {
			_, err = r.ReadAt(piece, offset)
			sum = sum.withZeros(hole).with(piece)
			hole = 0
		}
		err = cmp.Or(err, context.Cause(ctx))
	}
	return sum.withZeros(hole).Value(), cmp.Or(err, r.Close())
}

// GUID derives a UUID from the seed. Each purpose gives a different UUID.
func (s Seed) GUID(purpose string) GUID {
	sum := sha256.Sum256(append(s[:], purpose...))
	return GUIDFromHash(sum[:])
}

// GUIDFromHash makes a UUID from the start of a hash. It is marked as version 4 (random), which all tools accept.
func GUIDFromHash(sum []byte) GUID {
	g := GUID(sum)
	g[6] = g[6]&0x0f | 0x40 // the version
	g[8] = g[8]&0x3f | 0x80 // the variant
	return g
}

// FilesystemUUID derives the UUID of a filesystem. The number tells the partitions of a disk apart.
func (s Seed) FilesystemUUID(number int, mount, label string) string {
	return s.GUID(fmt.Sprint("filesystem ", number, mount, label)).String()
}
