package infile

import (
	"bytes"
	"context"
	"io"
)

// ReadBytes is [Set.Read] with no file, which would slow a fuzzer down.
func (s *Set) ReadBytes(ctx context.Context, data []byte) (*Image, error) {
	return s.ReadReaderAt(ctx, bytes.NewReader(data), int64(len(data)))
}

// ReadReaderAt is [Set.Read] for the first size bytes of src.
func (s *Set) ReadReaderAt(ctx context.Context, src io.ReaderAt, size int64) (*Image, error) {
	r := s.newReader(ctx, Options{Ref: Ref{Name: "image"}, Label: "image"}, size)
	return r.finish(r.read(s.files.NewFile(src, size)))
}
