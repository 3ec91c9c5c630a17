// Package bmap takes a finished image and writes its block map for bmaptool: an XML file that lists
// the blocks that a flasher must copy, with their checksums. Every block that was written is
// listed, even if it holds only zeros. Start reading at [Format].
package bmap

import (
	"context"
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"slices"

	"golang.org/x/sync/errgroup"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/sparse"
	"mogrify/emit/outfile"
)

// maxRangeBlocks limits the length of a range. One core hashes each range, so long ranges are
// split.
const maxRangeBlocks = 8192

// Format returns the description of the .bmap output. It maps the run's disk or, if there is no
// disk, the only filesystem image.
func Format() format.Format {
	return format.Format{
		Names: []string{"bmap"},
		Describes: func(images format.Images) (*format.Output, error) {
			if images.Disk != nil {
				return images.Disk, nil
			}
			return format.OnlyOne(images.Filesystems, "a disk or a filesystem, such as NAME.img or NAME.ext4")
		},
		New: func(*format.Request) (*format.Writer, error) { return &format.Writer{FromImage: write}, nil },
	}
}

// write writes the block map of image to out. It hashes the ranges in parallel.
func write(ctx context.Context, j *format.Job, image *format.Image, out *outfile.File) error {
	ranges := blockRanges(writtenRanges(j, image))
	workers, ctx := errgroup.WithContext(ctx)
	workers.SetLimit(j.Jobs)
	for i := range ranges {
		workers.Go(func() error { return ranges[i].hash(ctx, image) })
	}
	if err := workers.Wait(); err != nil {
		return err
	}
	n, err := out.Write(encode(image.Size, ranges))
	j.Size = int64(n)
	return err
}

// writtenRanges returns the byte ranges to map. If the holes on the host's filesystem do not show
// exactly which blocks were written, the only safe answer is the whole image.
func writtenRanges(j *format.Job, image *format.Image) []sparse.Range {
	whole := []sparse.Range{{End: image.Size}}
	dir := filepath.Dir(image.File.Name())
	if slices.Equal(image.Allocated, whole) || sparse.HasExactHoles(dir, blockSize) {
		return image.Allocated
	}
	const text = "the map has every block, since the filesystem of %s does not tell which were written; " +
		"for a smaller map, write the image to ext4, XFS or tmpfs"
	j.Warn(fmt.Sprintf(text, dir))
	return whole
}

// blockRanges converts sorted byte ranges to the ranges of blocks that they touch.
func blockRanges(ranges []sparse.Range) (blocks []blockRange) {
	var merged []sparse.Range // These count blocks, not bytes.
	for _, r := range ranges {
		merged = sparse.Append(merged, sparse.Range{Start: r.Start / blockSize, End: (r.End-1)/blockSize + 1})
	}
	for _, r := range merged {
		for first := r.Start; first < r.End; first += maxRangeBlocks {
			blocks = append(blocks, blockRange{first: first, last: min(first+maxRangeBlocks, r.End) - 1})
		}
	}
	return blocks
}

// hash sets r.checksum from the bytes of the image.
func (r *blockRange) hash(ctx context.Context, image *format.Image) error {
	h := sha256.New()
	err := image.CopyTo(ctx, h, r.first*blockSize, min((r.last+1)*blockSize, image.Size))
	h.Sum(r.checksum[:0]) // Sum appends to the empty slice, and so fills the array.
	return err
}
