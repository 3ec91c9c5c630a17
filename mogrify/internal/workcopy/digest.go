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

// Digests remembers the digest of each content, so that no content is hashed twice.
type Digests map[*tree.Content]string

const (
	// pieceSize is the unit in which contents are hashed and sent. Digests depend on it, and
	// so do the keys of the cache.
	pieceSize = 128 << 10

	// emptyDigest is the digest of a file with no bytes.
	emptyDigest = "empty"
)

// hashMissing adds the digest of each file among nodes that has none yet.
func (d Digests) hashMissing(ctx context.Context, nodes []*tree.Node) error {
	files := slices.DeleteFunc(slices.Clone(nodes), func(n *tree.Node) bool {
		return n.Kind != tree.File || d[n.Content] != ""
	})
	sums := make([]string, len(files))
	const batchSize = 64
	err := parallel.Batches(ctx, files, batchSize, func(first int, batch []*tree.Node) error {
		buf := make([]byte, pieceSize)
		for i, n := range batch {
			sum, err := digest(ctx, n.Content, buf)
			if err != nil {
				return n.Errorf("%w", err)
			}
			sums[first+i] = sum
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

// digest hashes the size of a content, and then the offset and the bytes of each piece that
// is not all zeros. So a hole costs nothing, and has the same digest as written zeros.
// The length of buf must be pieceSize.
func digest(ctx context.Context, content *tree.Content, buf []byte) (string, error) {
	if content.Size == 0 {
		return emptyDigest, nil
	}
	h := sha256.New()
	_ = binary.Write(h, binary.LittleEndian, content.Size) // Writing to a hash cannot fail.
	err := readPieces(content, buf, func(offset, _ int64, data []byte) error {
		if data != nil {
			_ = binary.Write(h, binary.LittleEndian, offset)
			h.Write(data)
		}
		return context.Cause(ctx)
	})
	return hex.EncodeToString(h.Sum(nil)), err
}
