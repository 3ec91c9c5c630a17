package blocks

import (
	"slices"

	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// A Piece is a range of a file.
type Piece struct {
	File   *tree.Node
	Offset int64
	Size   int
}

// Fill reads the pieces into buf, back to back. Small pieces that are neighbours in an archive are
// read with a single system call.
func (w *Worker) Fill(buf []byte, pieces []Piece) error {
	for len(pieces) > 0 {
		count := w.fillNeighbours(buf, pieces)
		if count == 0 {
			count = 1
			if err := ReadFileAt(pieces[0].File, buf[:pieces[0].Size], pieces[0].Offset); err != nil {
				return err
			}
		}
		for _, p := range pieces[:count] {
			buf = buf[p.Size:]
		}
		pieces = pieces[count:]
	}
	return nil
}

// archiveOffset returns the archive that stores the piece uncompressed, and the piece's offset
// there. The archive is nil if the piece is stored in any other way.
func (p *Piece) archiveOffset() (archive *input.File, offset int64) {
	store, contentStart := p.File.Content.Store() // In an input.File, a content's reference is its offset.
	archive, _ = store.(*input.File)
	return archive, contentStart + p.Offset
}

// fillNeighbours reads the leading pieces that lie close together in one archive, and returns their
// number. It returns 0 if the first piece has no neighbour. It also returns 0 on an error, since
// the caller then reads piece by piece and reports the error with the file's name.
func (w *Worker) fillNeighbours(buf []byte, pieces []Piece) (count int) {
	const (
		maxGap  = 2 << 10   // the most bytes between two pieces that count as neighbours
		maxSpan = 128 << 10 // the most bytes in one read, including the gaps
	)
	archive, start := pieces[0].archiveOffset()
	end := start
	for ; archive != nil && count < len(pieces); count++ {
		other, offset := pieces[count].archiveOffset()
		pieceEnd := offset + int64(pieces[count].Size)
		if other != archive || offset < end || offset > end+maxGap || pieceEnd > start+maxSpan {
			break
		}
		end = pieceEnd
	}
	if count < 2 {
		return 0
	}
	w.span = slices.Grow(w.span[:0], maxSpan)[:end-start]
	if archive.Fill(w.span, start) != nil {
		return 0
	}
	for _, p := range pieces[:count] {
		_, offset := p.archiveOffset()
		copied := copy(buf[:p.Size], w.span[offset-start:])
		buf = buf[copied:]
	}
	return count
}

// ReadFile fills p from a file at offset. If that range is a hole, p is left unchanged. The file is
// opened for each call, which is cheap and limits each worker to one descriptor.
func ReadFile(n *tree.Node, p []byte, offset int64) (isHole bool, err error) {
	r, err := n.Content.Open()
	if err != nil {
		return false, n.Errorf("%w", err)
	}
	isHole = r.IsHole(offset, len(p))
	if !isHole {
		_, err = r.ReadAt(p, offset)
	}
	if closeErr := r.Close(); err == nil {
		err = closeErr
	}
	if err != nil {
		return false, n.Errorf("%w", err)
	}
	return isHole, nil
}

// ReadFileAt is like [ReadFile], but fills p with zeros for a hole.
func ReadFileAt(n *tree.Node, p []byte, offset int64) error {
	isHole, err := ReadFile(n, p, offset)
	if isHole {
		clear(p)
	}
	return err
}
