package sparse

import (
	"context"
	"io"
	"os"
	"slices"
)

const bufferSize = 256 << 10

// Copy copies the bytes and the holes of a file. The destination must be empty.
func Copy(ctx context.Context, dst, src *os.File) error {
	info, err := src.Stat()
	if err != nil {
		return err
	}
	if err := CopyAllocated(ctx, dst, src, info.Size()); err != nil {
		return err
	}
	return dst.Truncate(info.Size())
}

// CopyAllocated copies the first size bytes of src to dst. It skips the holes, but copies zeros that were written.
func CopyAllocated(ctx context.Context, dst io.WriterAt, src *os.File, size int64) error {
	buffer := make([]byte, bufferSize)
	for _, r := range Allocated(src, size) {
		for at := r.Start; at < r.End; at += bufferSize {
			piece := buffer[:min(bufferSize, r.End-at)]
			if err := ReadFull(ctx, src, piece, at); err != nil {
				return err
			}
			if _, err := dst.WriteAt(piece, at); err != nil {
				return err
			}
		}
	}
	return nil
}

// ReadFull fills p from r at offset. It fails without reading if ctx is done.
func ReadFull(ctx context.Context, r io.ReaderAt, p []byte, offset int64) error {
	if err := context.Cause(ctx); err != nil {
		return err
	}
	if n, err := r.ReadAt(p, offset); n < len(p) {
		return err
	}
	return nil
}

// FillHoles writes zeros into the holes among the first size bytes of w, given the allocated ranges.
// Reserving the space with fallocate would not do, because lseek reports space that was never
// written as a hole.
func FillHoles(ctx context.Context, w io.WriterAt, allocated []Range, size int64) error {
	zeros := make([]byte, min(size, bufferSize))
	var at int64
	// An empty range is added at the end, so that a hole after the last range is filled too.
	for _, next := range append(slices.Clip(allocated), Range{size, size}) {
		for ; at < next.Start; at += bufferSize {
			if err := context.Cause(ctx); err != nil {
				return err
			}
			if _, err := w.WriteAt(zeros[:min(bufferSize, next.Start-at)], at); err != nil {
				return err
			}
		}
		at = next.End
	}
	return nil
}
