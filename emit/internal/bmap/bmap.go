// Package bmap writes bmaptool's map of an image: the blocks that a flasher must
// copy, and their checksums. Those are the blocks that were written, even with
// zeros. [Format] is its row.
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

// longestRange is in blocks. A range is hashed by one core, so long ones are cut.
const longestRange = 8192

// Format returns the row of the map of the run's disk, or else of its one filesystem image.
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

func write(ctx context.Context, j *format.Job, image *format.Image, out *outfile.File) error {
	ranges := blockRanges(written(j, image))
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

// written returns the ranges to map. If the host's holes do not tell which blocks
// were written, only the whole image is safe.
func written(j *format.Job, image *format.Image) []sparse.Range {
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

// blockRanges returns the blocks that have any byte of the ranges, which are in order.
func blockRanges(ranges []sparse.Range) (blocks []blockRange) {
	var joined []blockRange
	for _, r := range ranges {
		first, last := r.Start/blockSize, (r.End-1)/blockSize
		if n := len(joined); n > 0 && first <= joined[n-1].last+1 {
			joined[n-1].last = last
		} else {
			joined = append(joined, blockRange{first: first, last: last})
		}
	}
	for _, r := range joined {
		for first := r.first; first <= r.last; first += longestRange {
			blocks = append(blocks, blockRange{first: first, last: min(first+longestRange-1, r.last)})
		}
	}
	return blocks
}

// hash fills in the checksum.
func (r *blockRange) hash(ctx context.Context, image *format.Image) error {
	h := sha256.New()
	err := image.CopyTo(ctx, h, r.first*blockSize, min((r.last+1)*blockSize, image.Size))
	h.Sum(r.checksum[:0])
	return err
}
