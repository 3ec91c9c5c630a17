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

// Fill reads the pieces into buf, back to back. Small ones that are neighbours in
// an archive take one system call together.
func (w *Worker) Fill(buf []byte, pieces []Piece) error {
	for len(pieces) > 0 {
		count := w.fillNeighbours(buf, pieces)
		if count == 0 {
			count = 1
			if err := FillFrom(pieces[0].File, buf[:pieces[0].Size], pieces[0].Offset); err != nil {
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

// place returns the archive that has a piece as it is, or nil.
func (p *Piece) place() (archive *input.File, offset int64) {
	store, ref := p.File.Content.Store()
	archive, _ = store.(*input.File)
	return archive, ref + p.Offset
}

// fillNeighbours returns how many pieces it has read. That is none if the first
// stands alone, or on an error, which reading that one alone then reports.
func (w *Worker) fillNeighbours(buf []byte, pieces []Piece) (count int) {
	const maxGap, maxSpan = 2 << 10, 128 << 10
	archive, start := pieces[0].place()
	end := start
	for ; archive != nil && count < len(pieces); count++ {
		other, offset := pieces[count].place()
		if other != archive || offset < end || offset > end+maxGap || offset+int64(pieces[count].Size) > start+maxSpan {
			break
		}
		end = offset + int64(pieces[count].Size)
	}
	if count < 2 {
		return 0
	}
	w.span = slices.Grow(w.span[:0], maxSpan)[:end-start]
	if archive.Fill(w.span, start) != nil {
		return 0
	}
	for _, p := range pieces[:count] {
		_, offset := p.place()
		buf = buf[copy(buf[:p.Size], w.span[offset-start:]):]
	}
	return count
}

// ReadFile fills p from a file, unless that is a hole, which leaves p as it is.
// Opening the file for each block costs little, and needs one descriptor for a worker.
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

// FillFrom is [ReadFile] that writes the zeros of a hole too.
func FillFrom(n *tree.Node, p []byte, offset int64) error {
	isHole, err := ReadFile(n, p, offset)
	if isHole {
		clear(p)
	}
	return err
}
