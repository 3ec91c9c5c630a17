package workcopy

import (
	"cmp"
	"encoding/binary"
	"errors"
	"io"

	"mogrify/transform/tree"
)

// A pieceHeader starts each piece of a content in the stream from [Send] to [Load]. The
// bytes of the piece follow the header, unless the piece is a hole.
type pieceHeader struct {
	Inode        int64 // an index into [Listing.Inodes]
	Offset, Size int64
	IsHole       bool
}

// Send writes the contents of the regular files among the nodes that [List] has returned.
func Send(w io.Writer, nodes []*tree.Node) error {
	buf := make([]byte, pieceSize)
	for i, n := range nodes {
		if n.Kind != tree.File {
			continue
		}
		err := readPieces(n.Content, buf, func(offset, size int64, data []byte) error {
			header := pieceHeader{Inode: int64(i), Offset: offset, Size: size, IsHole: data == nil}
			if err := binary.Write(w, binary.LittleEndian, header); err != nil {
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

// readPieces calls fn for each piece of a content. All pieces but the last are as large as
// buf. If a piece is a hole or is all zeros, data is nil.
func readPieces(content *tree.Content, buf []byte, fn func(offset, size int64, data []byte) error) (err error) {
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
		err = fn(offset, size, data)
	}
	return err
}

// A pieceStore is a [tree.Store] that reads what [Send] has written. Its references are
// indexes into [Listing.Inodes]. It reads from a stream, so its contents must be read once
// each, in the order in which they were sent.
type pieceStore struct {
	from io.Reader
	rest pieceHeader // the part of the current piece that has not been read
}

// A pieceReader reads the content of one inode from a [pieceStore].
type pieceReader struct {
	*pieceStore
	inode int64
}

func (s *pieceStore) Open(inode, _ int64) (tree.Handle, error) { return pieceReader{s, inode}, nil }

func (pieceReader) Close() error { return nil }

// IsHole never reports a hole, since the writer of the directory skips zeros by itself.
func (pieceReader) IsHole(int64, int) bool { return false }

var errNotSent = errors.New("its content has not arrived")

// ReadAt fails unless the inode and the offset are the next in the stream.
func (r pieceReader) ReadAt(p []byte, offset int64) (done int, _ error) {
	for done < len(p) {
		rest := &r.rest
		if rest.Size == 0 {
			if err := binary.Read(r.from, binary.LittleEndian, rest); err != nil {
				return done, errNotSent
			}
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
