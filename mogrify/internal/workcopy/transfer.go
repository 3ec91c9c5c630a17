package workcopy

import (
	"cmp"
	"errors"

	"mogrify/transform/tree"
)

// A Piece is a part of a content, on its way to a [Dir].
type Piece struct {
	Inode  int // an index into [Listing.Inodes]
	Offset int64
	Size   int64
	Data   []byte // nil for a hole
}

// Send passes to send the contents of the files that [List] has returned, in their order.
// Each piece is valid only during the call.
func Send(files []*tree.Node, send func(*Piece) error) error {
	buf := make([]byte, pieceSize)
	for i, n := range files {
		if n.Kind != tree.File {
			continue
		}
		if err := readPieces(n.Content, buf, func(offset, size int64, data []byte) error { return send(&Piece{i, offset, size, data}) }); err != nil {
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

// A pieceStore is a [tree.Store] whose references are indexes into [Listing.Inodes]. Its
// contents must be read in the order in which their pieces come.
type pieceStore struct {
	pieces  <-chan Piece
	current Piece
}

// A pieceReader reads one content of a store.
type pieceReader struct {
	*pieceStore
	inode int
}

func (s *pieceStore) Open(inode, _ int64) (tree.Handle, error) {
	return pieceReader{s, int(inode)}, nil
}

func (pieceReader) Close() error           { return nil }
func (pieceReader) IsHole(int64, int) bool { return false } // the writer skips zeros by itself

func (r pieceReader) ReadAt(p []byte, offset int64) (done int, err error) {
	for done < len(p) {
		at, piece := offset+int64(done), &r.current
		if piece.Inode != r.inode || at >= piece.Offset+piece.Size {
			*piece = <-r.pieces
			if piece.Size == 0 || piece.Inode != r.inode || piece.Offset != at {
				return done, errors.New("its content has not arrived")
			}
		}
		part := p[done:][:min(int64(len(p)-done), piece.Offset+piece.Size-at)]
		if piece.Data == nil {
			clear(part)
		} else {
			copy(part, piece.Data[at-piece.Offset:])
		}
		done += len(part)
	}
	return done, nil
}
