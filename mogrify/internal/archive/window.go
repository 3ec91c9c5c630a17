package archive

import (
	"errors"
	"io"
)

// A window reads a file through a buffer that a seek does not empty. A tar
// reader takes three small reads for each member, and seeks over its content.
type window struct {
	file   io.ReaderAt
	offset int64 // of the next read
	start  int64 // of buf
	buf    []byte
}

func (w *window) Read(p []byte) (n int, err error) {
	defer func() { w.offset += int64(n) }()
	if w.offset >= w.start+int64(len(w.buf)) {
		if len(p) >= cap(w.buf) {
			return w.file.ReadAt(p, w.offset)
		}
		filled, err := w.file.ReadAt(w.buf[:cap(w.buf)], w.offset)
		if w.start, w.buf = w.offset, w.buf[:filled]; filled == 0 {
			return 0, err
		}
	}
	return copy(p, w.buf[w.offset-w.start:]), nil
}

// Seek only skips ahead, which is all that a tar reader asks for.
func (w *window) Seek(by int64, whence int) (int64, error) {
	if whence != io.SeekCurrent || by < 0 || w.offset+by < 0 {
		return 0, errors.ErrUnsupported
	}
	w.offset += by
	return w.offset, nil
}
