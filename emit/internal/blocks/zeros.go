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
// The result depends only on the file's bytes. Holes are skipped without being read, but count the
// same as written zeros. The search stops, with ok false, once the ranges hold more than maxSize bytes.
// If the pool fails, the search also stops, and the ranges may be incomplete even though ok is true.
// The block size must divide 128 KiB, and the pool's buffers must hold 128 KiB.
func (w *Worker) FindData(n *tree.Node, blockSize int, maxSize int64) (data []sparse.Range, ok bool, err error) {
	r, err := n.Content.Open()
	if err != nil {
		return nil, false, n.Errorf("%w", err)
	}
	buf := w.Pool.Buffer(zeroScanStep)
	defer w.Pool.Release(buf)
	found := int64(0)
	for offset, size := int64(0), n.Content.Size; found <= maxSize && w.Pool.Err() == nil; {
		offset += HoleLength(r, offset, size, zeroScanStep)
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

// HoleLength returns how many bytes from offset on are known to be zeros, in a file of size bytes. The result
// is a multiple of unit, or reaches the end of the file. The step doubles inside a hole and halves at the
// hole's end, so a long hole takes few calls of IsHole. The unit must be a power of two.
func HoleLength(r *tree.Reader, offset, size, unit int64) int64 {
	const longestStep = 1 << 30
	end := offset
	for step := unit; end < size && step >= unit; {
		length := min(step, size-end)
		if r.IsHole(end, int(length)) {
			end += length
			step = min(2*step, longestStep)
		} else {
			step /= 2
		}
	}
	return end - offset
}
