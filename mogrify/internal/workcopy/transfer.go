package workcopy

import (
	"cmp"
	"encoding/binary"
	"errors"
	"io"

	"mogrify/transform/tree"
)

// A pieceHeader starts each piece of a content on its way to a [Dir]. Unless the
// piece is a hole, its bytes follow.
type pieceHeader struct {
	Inode        int64 // an index into [Listing.Inodes]
	Offset, Size int64
	IsHole       bool
}

// Send writes the contents of the files that [List] has returned, in their order.
func Send(w io.Writer, files []*tree.Node) error {
	buf := make([]byte, pieceSize)
	for i, n := range files {
		if n.Kind != tree.File {
			continue
		}
		err := readPieces(n.Content, buf, func(offset, size int64, data []byte) error {
			if err := binary.Write(w, binary.LittleEndian, pieceHeader{int64(i), offset, size, data == nil}); err != nil {
				return err
			}
			_, err := w.Write(data)
			return err
		})
		if err != nil {
			return n.Errorf("%w", err)
		}
	}
	return nil
}

// readPieces passes a content to use, in pieces as large as buf. For a hole, or
// for zeros, data is nil.
func readPieces(content *tree.Content, buf []byte, use func(offset, size int64, data []byte) error) (err error) {
	if content.Size == 0 {
		return nil
	}
	r, err := content.Open()
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, r.Close()) }()
	for offset := int64(0); offset < content.Size && err == nil; offset += int64(len(buf)) {
		size := min(int64(len(buf)), content.Size-offset)
		data := buf[:size]
		if r.IsHole(offset, len(data)) {
			data = nil
		} else if _, err := r.ReadAt(data, offset); err != nil {
			return err
		}
		if tree.IsZero(data) {
			data = nil
		}
		err = use(offset, size, data)
	}
	return err
}

// A pieceStore is a [tree.Store] that reads what [Send] has written. Its references are
// indexes into [Listing.Inodes], and its contents must be read in the order in which they were sent.
type pieceStore struct {
	from io.Reader
	rest pieceHeader // the part of the current piece that has not been read
}

// A pieceReader reads one content of a store.
type pieceReader struct {
	*pieceStore
	inode int64
}

func (s *pieceStore) Open(inode, _ int64) (tree.Handle, error) { return pieceReader{s, inode}, nil }

func (pieceReader) Close() error           { return nil }
func (pieceReader) IsHole(int64, int) bool { return false } // The writer skips zeros by itself.

var errNotSent = errors.New("its content has not arrived")

func (r pieceReader) ReadAt(p []byte, offset int64) (done int, _ error) {
	for done < len(p) {
		rest := &r.rest
		if rest.Size == 0 && binary.Read(r.from, binary.LittleEndian, rest) != nil {
			return done, errNotSent
		}
		if rest.Inode != r.inode || rest.Offset != offset+int64(done) {
			return done, errNotSent
		}
		size := min(int64(len(p)-done), rest.Size)
		part := p[done:][:size]
		if rest.IsHole {
			clear(part)
		} else if _, err := io.ReadFull(r.from, part); err != nil {
			return done, errNotSent
		}
		rest.Offset += size
		rest.Size -= size
		done += len(part)
	}
	return done, nil
}
