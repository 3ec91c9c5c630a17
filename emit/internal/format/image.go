package format

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/sparse"
	"mogrify/emit/outfile"
)

// An Image is a finished disk or filesystem, from which other outputs are made.
type Image struct {
	File *os.File
	Size int64
	// IsDisk is true for a disk, and false for a filesystem.
	IsDisk bool
	// Allocated has the ranges of File that were not holes when the image was finished.
	Allocated []sparse.Range
	// RootHashes has the dm-verity root hashes of the image, or of its partitions.
	RootHashes [][]byte
}

// IsHole reports whether size bytes at offset are known to be zeros without reading them.
func (m *Image) IsHole(offset, size int64) bool {
	return !sparse.Overlaps(m.Allocated, sparse.Range{Start: offset, End: offset + size})
}

// Read fills p with the bytes at offset, and with zeros past the end of the image.
func (m *Image) Read(ctx context.Context, p []byte, offset int64) error {
	if m.IsHole(offset, int64(len(p))) {
		clear(p)
		return context.Cause(ctx)
	}
	size := min(int64(len(p)), m.Size-offset)
	clear(p[size:])
	return sparse.ReadFull(ctx, m.File, p[:size], offset)
}

// CopyTo writes the image's bytes in the range [start, end) to w.
func (m *Image) CopyTo(ctx context.Context, w io.Writer, start, end int64) error {
	buffer := make([]byte, min(end-start, 256<<10))
	for at := start; at < end; at += int64(len(buffer)) {
		piece := buffer[:min(int64(len(buffer)), end-at)]
		if err := m.Read(ctx, piece, at); err != nil {
			return err
		}
		if _, err := w.Write(piece); err != nil {
			return err
		}
	}
	return nil
}

// Images lists the disk and the filesystems that a run writes. A format that describes an image, such as bmap or
// verity, picks its image from these outputs; see [Format.Describes].
type Images struct {
	Disk        *Output // the first output that is the disk, raw or in another form; or nil
	Filesystems []*Output
}

// An Output is the path of an output, and its type if the user gave one.
type Output struct{ Path, Type string }

// OnlyOne returns the only element of images, and fails if there are none or several. The argument
// wanted names the kind of image that is needed, for the error message.
func OnlyOne(images []*Output, wanted string) (*Output, error) {
	switch len(images) {
	case 0:
		return nil, fmt.Errorf("the run writes no image for it to describe; add -o with %s", wanted)
	case 1:
		return images[0], nil
	}
	var names []string
	for _, image := range images {
		names = append(names, image.Path)
	}
	return nil, fmt.Errorf("it describes one image, and the run writes %d: %s; write each in a run of its own",
		len(names), strings.Join(names, ", "))
}

// NewImageCompressor returns a writer that compresses a whole image with [Request.Stream].
func (r *Request) NewImageCompressor() (*Writer, error) {
	// Only a stream that the kernel unpacks, such as an initramfs, must be a single compressed frame.
	// A compressed image is unpacked by ordinary tools, which accept several frames.
	c, err := r.StreamCodec(false)
	if err != nil {
		return nil, err
	}
	return &Writer{FromImage: func(ctx context.Context, j *Job, image *Image, out *outfile.File) error {
		return j.WriteStream(ctx, out, c, func(w *blocks.Writer) error {
			return image.CopyTo(ctx, w, 0, image.Size)
		})
	}}, nil
}
