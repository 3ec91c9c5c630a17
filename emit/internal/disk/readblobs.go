package disk

import (
	"context"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/sparse"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// maxBlobZeros is the longest run of zeros that counts as part of a blob. The zeros in
// and after a boot loader may matter to that loader, but the zeros of a large unused space do not.
const maxBlobZeros = 16 * volume.Mebibyte

// findBlobs returns the ranges that hold data but lie outside both the table and the partitions.
func (s *Source) findBlobs(ctx context.Context) (blobs []sparse.Range, _ error) {
	var start int64
	// The added extent marks the end of the disk, so that the last gap is searched too.
	for _, next := range append(s.extents(), extent{start: s.File.Size}) {
		found, err := blobsInGap(ctx, s.File, sparse.Range{Start: start, End: next.start})
		if err != nil {
			return nil, err
		}
		blobs = append(blobs, found...)
		start = next.end
	}
	return blobs, nil
}

// blobsInGap returns the blobs in one gap. Each sector that is not all zeros claims the next
// maxBlobZeros bytes of the gap, and claims that touch are merged.
func blobsInGap(ctx context.Context, disk *input.File, gap sparse.Range) (blobs []sparse.Range, _ error) {
	f, err := disk.Section(gap.Start, gap.End-gap.Start)
	if err != nil {
		return nil, err
	}
	err = readRanges(ctx, f, f.DataRanges(), func(piece []byte, offset int64) error {
		for at := 0; at < len(piece); at += sectorSize {
			if tree.IsZero(piece[at:min(at+sectorSize, len(piece))]) {
				continue
			}
			start := gap.Start + offset + int64(at)
			blobs = sparse.Append(blobs, sparse.Range{Start: start, End: min(start+maxBlobZeros, gap.End)})
		}
		return nil
	})
	return blobs, err
}
