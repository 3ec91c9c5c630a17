package disk

import (
	"context"
	"crypto/sha256"
	"fmt"
	"hash/crc32"
	"runtime"
	"sync"
	"sync/atomic"

	"mogrify/transform/tree"
)

// A seed stands for an image's inputs. All its UUIDs are derived from it.
type seed [sha256.Size]byte

func newSeed(ctx context.Context, root *tree.Node) (seed, error) {
	var files []*tree.Node
	for n := range root.All() {
		if n.Kind == tree.File {
			files = append(files, n)
		}
	}

	sums, errs := make([]uint64, len(files)), make([]error, len(files))
	var next atomic.Int64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			buf := make([]byte, 128<<10)
			for i := int(next.Add(1) - 1); i < len(files); i = int(next.Add(1) - 1) {
				sums[i], errs[i] = checksum(ctx, files[i].Content, buf)
				if errs[i] != nil {
					return
				}
			}
		})
	}
	workers.Wait()
	byInode := map[*tree.Inode]uint64{}
	for i, n := range files {
		if errs[i] != nil {
			return seed{}, n.Errorf("%w", errs[i])
		}
		byInode[n.Inode] = sums[i]
	}
	return seedOf(root, byInode), nil
}

// seedOf takes the checksum of each file.
func seedOf(root *tree.Node, sums map[*tree.Inode]uint64) seed {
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
	return seed(h.Sum(nil))
}

// checksum is two CRCs that processors compute as fast as they read. A UUID must
// differ between builds, and proves nothing about the content.
func checksum(ctx context.Context, content *tree.Content, buf []byte) (uint64, error) {
	var high, low uint32
	castagnoli := crc32.MakeTable(crc32.Castagnoli) // which is made once
	err := content.Read(ctx, buf, func(piece []byte, _ int64) error {
		high = crc32.Update(high, castagnoli, piece)
		low = crc32.Update(low, crc32.IEEETable, piece)
		return nil
	})
	return uint64(high)<<32 | uint64(low), err
}

func (s seed) guid(purpose string) guid {
	sum := sha256.Sum256(append(s[:], purpose...))
	g := guid(sum[:16])
	g[6], g[8] = g[6]&0x0f|0x40, g[8]&0x3f|0x80 // marked as random, which all tools accept
	return g
}
