package blocks

import (
	"cmp"
	"slices"

	"mogrify/emit/internal/sparse"
	"mogrify/transform/tree"
)

// zeroScanStep is how much of a file is read at once to look for zeros.
const zeroScanStep = 128 << 10

// FindData returns, in order, the ranges of a file that remain when blocks of zeros are left out.
// The result depends only on the bytes: a hole that the file's store reports merely saves reading
// it. The search stops, with ok false, once the ranges hold more than maxSize bytes. The block size
// must divide 128 KiB, and the pool's buffers must hold 128 KiB.
func (w *Worker) FindData(n *tree.Node, blockSize int, maxSize int64) (data []sparse.Range, ok bool, err error) {
	r, err := n.Content.Open()
	if err != nil {
		return nil, false, n.Errorf("%w", err)
	}
	buf := w.Pool.Buffer(zeroScanStep)
	defer w.Pool.Release(buf)
	found := int64(0)
	for offset, size := int64(0), n.Content.Size; found <= maxSize && w.Pool.Err() == nil; {
		offset = skipHole(r, offset, size)
		if offset == size {
			break
		}
		piece := buf.Data[:min(zeroScanStep, size-offset)]
		if _, err = r.ReadAt(piece, offset); err != nil {
			break
		}
		for block := range slices.Chunk(piece, blockSize) {
			end := offset + int64(len(block))
			if !tree.IsZero(block) {
				data = sparse.Append(data, sparse.Range{Start: offset, End: end})
				found += end - offset
			}
			offset = end
		}
	}
	if err := cmp.Or(err, r.Close()); err != nil {
		return nil, false, n.Errorf("%w", err)
	}
	return data, found <= maxSize, nil
}

// skipHole advances offset in multiples of zeroScanStep while the file has a hole there, up to
// size. The step doubles inside a hole and halves at its end, so a long hole takes few calls of
// IsHole.
func skipHole(r *tree.Reader, offset, size int64) int64 {
	const longestStep = 1 << 30
	for step := int64(zeroScanStep); offset < size && step >= zeroScanStep; {
		length := min(step, size-offset)
		if r.IsHole(offset, int(length)) {
			offset += length
			step = min(2*step, longestStep)
		} else {
			step /= 2
		}
	}
	return offset
}
