package input

import (
	"errors"
	"fmt"
	"io"

	"mogrify/transform/tree"
)

// ErrCutShort is the error for data that would lie beyond the end of a [File] or [Stream].
var ErrCutShort = errors.New("it is damaged or cut short")

// A File is the bytes of an image, or a section of them. It is a [tree.Store] whose references are
// offsets.
type File struct {
	Name string // for messages
	Size int64

	set   *Set
	r     io.ReaderAt
	start int64 // the offset in r at which the file begins
}

// NewFile returns the first size bytes of r as a file.
func (s *Set) NewFile(r io.ReaderAt, size int64) *File { return &File{Size: size, set: s, r: r} }

// Set returns the set that f belongs to.
func (f *File) Set() *Set { return f.set }

// WrapError adds the file's name to an error from reading a content. It returns nil for nil.
func (f *File) WrapError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", f.Name, err)
}

// Holds reports whether a range lies within the file.
func (f *File) Holds(offset, size int64) bool {
	return offset >= 0 && size >= 0 && offset <= f.Size && size <= f.Size-offset
}

// Section returns a part of the file.
func (f *File) Section(offset, size int64) (*File, error) {
	if !f.Holds(offset, size) {
		return nil, ErrCutShort
	}
	return &File{Name: f.Name, Size: size, set: f.set, r: f.r, start: f.start + offset}, nil
}

// ReadAt implements [io.ReaderAt].
func (f *File) ReadAt(p []byte, offset int64) (int, error) {
	if offset < 0 || offset >= f.Size {
		return 0, io.EOF
	}
	n, err := f.r.ReadAt(p[:min(int64(len(p)), f.Size-offset)], f.start+offset)
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

// Fill fills p with the bytes at offset, or returns [ErrCutShort] if there are too few.
func (f *File) Fill(p []byte, offset int64) error {
	n, err := f.ReadAt(p, offset)
	switch {
	case n == len(p):
		return nil
	case errors.Is(err, io.EOF):
		return ErrCutShort
	}
	return err
}

// Bytes reads a range. It checks the range before it allocates, so the size need not be trusted.
func (f *File) Bytes(offset, size int64) ([]byte, error) {
	if !f.Holds(offset, size) {
		return nil, ErrCutShort
	}
	p := make([]byte, size)
	return p, f.Fill(p, offset)
}

// Head returns the start of the file, which is enough to detect any format.
func (f *File) Head() []byte {
	head := make([]byte, HeadSize)
	n, _ := f.ReadAt(head, 0) // After an error, the head is just shorter.
	return head[:n]
}

// HeadSize is the size of [File.Head] in a file that is large enough.
const HeadSize = 2048

// Open implements [tree.Store].
func (f *File) Open(offset, size int64) (tree.Handle, error) {
	section, err := f.Section(offset, size)
	return denseHandle{section}, err
}

// denseHandle is the handle of a content that has no holes and needs no closing.
type denseHandle struct{ *File }

func (denseHandle) IsHole(int64, int) bool { return false }
func (denseHandle) Close() error           { return nil }
