package volume

import (
	"context"
	"io"
	"os"

	"mogrify/emit/internal/sparse"
	"mogrify/transform/tree"
)

// A flasher such as bmaptool copies only the allocated ranges of an image file, and the card
// that it writes to is not blank. So zeros that matter must be written, and not left as holes.

// WriteZeros writes size zeros at offset.
func WriteZeros(ctx context.Context, w io.WriterAt, offset, size int64) error {
	return sparse.FillHoles(ctx, io.NewOffsetWriter(w, offset), nil, size)
}

// WriteContent writes every byte of a content at offset, even those in its holes.
func WriteContent(ctx context.Context, w io.WriterAt, offset int64, content *tree.Content, buf []byte) error {
	return content.Read(ctx, buf, func(piece []byte, at int64) error {
		_, err := w.WriteAt(piece, offset+at)
		return err
	})
}

// FillHoles writes zeros into the holes among size bytes at offset, which must lie within f.
func FillHoles(ctx context.Context, f *os.File, offset, size int64) error {
	allocated := sparse.Allocated(io.NewSectionReader(f, offset, size), size)
	return sparse.FillHoles(ctx, io.NewOffsetWriter(f, offset), allocated, size)
}

// CopyAllocated copies the first size bytes of src to the given offset of dst. It skips the
// holes of src, but copies the zeros that were written.
func CopyAllocated(ctx context.Context, dst io.WriterAt, offset int64, src *os.File, size int64) error {
	return sparse.CopyAllocated(ctx, io.NewOffsetWriter(dst, offset), src, size)
}
