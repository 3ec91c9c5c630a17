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

// A Seed stands for an image's inputs. All its UUIDs are derived from it.
type Seed [sha256.Size]byte

// NewSeed reads all of a tree.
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
		// With the number of children, the names in this order give the paths.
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

// checksum is two CRCs that processors compute as fast as they read. A UUID must
// differ between builds, and proves nothing about the content.
func checksum(ctx context.Context, content *tree.Content, buf []byte) (uint64, error) {
	r, err := content.Open()
	if err != nil {
		return 0, err
	}
	var sum Sum
	hole := int64(0) // the bytes of zeros that sum does not have yet
	for offset := int64(0); offset < content.Size && err == nil; offset += int64(len(buf)) {
		piece := buf[:min(int64(len(buf)), content.Size-offset)]
		if r.IsHole(offset, len(piece)) {
			hole += int64(len(piece))
		} else {
			_, err = r.ReadAt(piece, offset)
			sum, hole = sum.withZeros(hole).with(piece), 0
		}
		err = cmp.Or(err, context.Cause(ctx))
	}
	return sum.withZeros(hole).Value(), cmp.Or(err, r.Close())
}

// GUID returns an id that differs for each purpose.
func (s Seed) GUID(purpose string) GUID {
	sum := sha256.Sum256(append(s[:], purpose...))
	g := GUID(sum[:16])
	g[6], g[8] = g[6]&0x0f|0x40, g[8]&0x3f|0x80 // marked as random, which all tools accept
	return g
}
