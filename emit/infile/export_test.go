package infile

import (
	"bytes"
	"context"
)

// ReadBytes is [Set.Read] with no file, which would slow a fuzzer down.
func (s *Set) ReadBytes(ctx context.Context, data []byte) (*Image, error) {
	r := s.newReader(ctx, Options{Ref: Ref{Name: "image"}, Label: "image"}, int64(len(data)))
	return r.finish(r.read(s.files.NewFile(bytes.NewReader(data), int64(len(data)))))
}
