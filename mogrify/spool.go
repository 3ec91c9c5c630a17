package mogrify

import (
	"bytes"
	"io"

	"github.com/klauspost/compress/s2"
)

// The first blocks are small, so that a short run touches little memory.
const (
	smallBlock  = 14 << 10
	smallBlocks = 64
	largeBlock  = 60 << 10
)

// A spool holds the filter's output until the run has succeeded. Transforms can
// make a manifest ten times as long, nearly all of it repeated, and to compress
// that costs less time than to get fresh memory for it.
type spool struct {
	blocks  [][]byte // compressed
	text    []byte   // what follows the blocks
	scratch []byte
}

// endLine ends the line that has been appended to s.text.
func (s *spool) endLine() {
	s.text = append(s.text, '\n')
	if len(s.text) >= largeBlock || len(s.text) >= smallBlock && len(s.blocks) < smallBlocks {
		s.scratch = s2.Encode(s.scratch[:cap(s.scratch)], s.text)
		s.blocks, s.text = append(s.blocks, bytes.Clone(s.scratch)), s.text[:0]
	}
}

func (s *spool) line(text string) {
	s.text = append(s.text, text...)
	s.endLine()
}

// WriteTo implements [io.WriterTo].
func (s *spool) WriteTo(w io.Writer) (written int64, err error) {
	for _, block := range s.blocks {
		if s.scratch, err = s2.Decode(s.scratch, block); err != nil {
			return written, err
		}
		n, err := w.Write(s.scratch)
		if written += int64(n); err != nil {
			return written, err
		}
	}
	n, err := w.Write(s.text)
	return written + int64(n), err
}
