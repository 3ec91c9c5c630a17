package disk

import (
	"bytes"
	"context"
	"os"

	"mogrify/emit/internal/sparse"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// copyOrigin copies an unchanged partition from the input disk.
//
// A flasher skips the holes of the output, so every byte that the filesystem uses must be written,
// even a zero that is a hole in the input. Outside the used ranges, only the pieces that are not
// all zeros are written. The copy thus reads the same as the input, and its free space stays
// sparse.
func (p *Partition) copyOrigin(ctx context.Context, f *os.File) error {
	if err := volume.Extend(f, p.end()); err != nil {
		return err
	}
	from := p.origin.File
	used := p.origin.usedRanges()
	data := from.DataRanges()
	// Three kinds of range are written: used holes, then used data, and then unused data.
	for _, r := range sparse.Subtract(used, data) {
		if err := volume.WriteZeros(ctx, f, p.Offset+r.Start, r.End-r.Start); err != nil {
			return err
		}
	}
	write := func(piece []byte, offset int64) error {
		_, err := f.WriteAt(piece, p.Offset+offset)
		return err
	}
	unused := sparse.Subtract(data, used)
	if err := readRanges(ctx, from, sparse.Subtract(data, unused), write); err != nil {
		return from.WrapError(err)
	}
	return from.WrapError(readRanges(ctx, from, unused, func(piece []byte, offset int64) error {
		if tree.IsZero(piece) {
			return nil
		}
		return write(piece, offset)
	}))
}

// usedRanges returns the ranges that the partition's filesystem or swap area depends on. It returns
// the whole partition if the content is of an unknown kind, or if verity hashes cover the
// partition.
func (p *SourcePartition) usedRanges() []sparse.Range {
	whole := []sparse.Range{{End: p.File.Size}}
	if p.findHashPartition() != nil {
		return whole
	}
	if used := sparse.Merge(p.disk.UsedRanges(p.File), p.File.Size); used != nil {
		return used
	}
	if head, err := p.File.Bytes(0, pageSize); err == nil && bytes.HasSuffix(head, []byte(swapSignature)) {
		return []sparse.Range{{End: pageSize}}
	}
	return whole
}
