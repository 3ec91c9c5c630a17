package tree

import (
	"context"
	"errors"
	"io"
	"os"
)

// Content is the bytes of a file: a size, and a reference into a [Store].
type Content struct {
	Size int64

	store Store
	ref   int64
}

// A Store holds the contents of files. Only the store knows what a reference means. A
// Store is safe for concurrent use.
type Store interface {
	Open(ref, size int64) (Handle, error)
}

// A Handle reads one content from a [Store]. ReadAt is asked only for bytes within the
// content's size, and is safe for concurrent use.
type Handle interface {
	io.ReaderAt
	// IsHole reports whether a range is known to be zeros, without reading it.
	IsHole(offset int64, size int) bool
	io.Closer
}

// NewContent returns the content that ref identifies in s.
func NewContent(s Store, ref, size int64) *Content { return &Content{size, s, ref} }

// Store returns the store that holds the content, and the content's reference in that
// store. A writer that knows the store's type can copy its blocks unchanged.
func (c *Content) Store() (s Store, ref int64) { return c.store, c.ref }

// SectionContent returns a content that consists of size bytes of r, starting at offset.
func SectionContent(r io.ReaderAt, offset, size int64) *Content {
	return NewContent(&section{r, offset}, 0, size)
}

// A section is a range of an [io.ReaderAt]. It is both the [Store] and the [Handle] of a
// single content.
type section struct {
	r     io.ReaderAt
	start int64
}

func (s *section) Open(_, _ int64) (Handle, error) { return s, nil }
func (*section) IsHole(int64, int) bool            { return false }
func (*section) Close() error                      { return nil }

func (s *section) ReadAt(p []byte, offset int64) (int, error) { return s.r.ReadAt(p, s.start+offset) }

// A Reader reads a [Content].
type Reader struct{ handle Handle }

// Open opens the content.
func (c *Content) Open() (*Reader, error) {
	handle, err := c.store.Open(c.ref, c.Size)
	return &Reader{handle}, err
}

// ReadAt fills p, which must lie within the content's size. It is safe for
// concurrent use.
func (r *Reader) ReadAt(p []byte, offset int64) (int, error) {
	n, err := r.handle.ReadAt(p, offset)
	switch {
	case n == len(p):
		return n, nil
	case err == nil || errors.Is(err, io.EOF):
		return n, errors.New("its archive was cut short while the image was being made")
	}
	return n, err
}

// IsHole reports whether a range is known to be zeros, without reading it.
func (r *Reader) IsHole(offset int64, size int) bool { return r.handle.IsHole(offset, size) }

// Close closes r. If the content is a file on the host, Close can fail with [ErrChanged]: the
// file's size or modification time is no longer what it was when the file was first found.
func (r *Reader) Close() error { return r.handle.Close() }

// Read passes the content to fn, in pieces as large as buf.
func (c *Content) Read(ctx context.Context, buf []byte, fn func(piece []byte, offset int64) error) error {
	return c.read(ctx, buf, false, fn)
}

// read implements [Content.Read]. With skipHoles, it leaves out the pieces that are known to be
// zeros. The content's final piece is always passed, so that CopyTo can extend its file.
func (c *Content) read(ctx context.Context, buf []byte, skipHoles bool, fn func([]byte, int64) error) error {
	r, err := c.Open()
	if err != nil {
		return err
	}
	for offset := int64(0); offset < c.Size && err == nil; offset += int64(len(buf)) {
		piece := buf[:min(int64(len(buf)), c.Size-offset)]
		isHole := r.IsHole(offset, len(piece))
		if isHole && skipHoles && offset+int64(len(piece)) < c.Size {
			err = context.Cause(ctx)
			continue
		}
		if isHole {
			clear(piece)
		} else if _, err = r.ReadAt(piece, offset); err != nil {
			break
		}
		if err = context.Cause(ctx); err == nil {
			err = fn(piece, offset)
		}
	}
	if closeErr := r.Close(); err == nil {
		err = closeErr
	}
	return err
}

// CopyTo writes the content into f at fileOffset. That range of f must already read
// as zeros, because CopyTo skips pieces that are all zeros so that holes stay holes.
func (c *Content) CopyTo(ctx context.Context, f *os.File, fileOffset int64, buf []byte) error {
	return c.read(ctx, buf, true, func(piece []byte, offset int64) error {
		if IsZero(piece) {
			if offset+int64(len(piece)) < c.Size {
				return nil
			}
			// The last byte is written even if it is zero, so that f reaches its full size.
			piece = piece[:1]
			offset = c.Size - 1
		}
		_, err := f.WriteAt(piece, fileOffset+offset)
		return err
	})
}

// IsZero reports whether p holds nothing but zeros.
func IsZero(p []byte) bool {
	// If the first byte is zero and every byte equals the next, then all are zero.
	return len(p) == 0 || p[0] == 0 && string(p[1:]) == string(p[:len(p)-1])
}
