package mogrify

import "io"

// Blocks start small, so that a short run touches little memory.
const (
	firstBlock = 2 << 10
	lastBlock  = 256 << 10
	writeSize  = 60 << 10
)

// A spool holds the filter's output until the run has succeeded. Transforms can
// make a manifest ten times as long, by giving most lines the same end. So a
// line is kept as its own start and a tail that it shares with others.
type spool struct {
	blocks []spoolBlock
	size   int // of the whole text
}

type spoolBlock struct {
	starts []byte
	lines  []spoolLine
}

type spoolLine struct {
	end  int // of its start, in starts
	tail string
}

// add adds a line. It copies start, and keeps tail.
func (s *spool) add(start []byte, tail string) {
	b := s.blockFor(len(start))
	b.starts = append(b.starts, start...)
	b.lines = append(b.lines, spoolLine{len(b.starts), tail})
	s.size += len(start) + len(tail) + 1
}

func (s *spool) line(text string) { s.add(nil, text) }

// blockFor returns a block with room for a line whose start has that size.
func (s *spool) blockFor(size int) *spoolBlock {
	room := firstBlock
	if len(s.blocks) > 0 {
		last := &s.blocks[len(s.blocks)-1]
		if len(last.lines) < cap(last.lines) && len(last.starts)+size <= cap(last.starts) {
			return last
		}
		room = min(2*cap(last.starts), lastBlock)
	}
	const usualStart = 128
	s.blocks = append(s.blocks, spoolBlock{make([]byte, 0, max(room, size)), make([]spoolLine, 0, room/usualStart)})
	return &s.blocks[len(s.blocks)-1]
}

// WriteTo implements [io.WriterTo].
func (s *spool) WriteTo(w io.Writer) (written int64, err error) {
	buf := make([]byte, 0, min(s.size/16, writeSize)+4096)
	flush := func() error {
		n, err := w.Write(buf)
		written, buf = written+int64(n), buf[:0]
		return err
	}
	for _, b := range s.blocks {
		from := 0
		for _, line := range b.lines {
			if len(buf) > 0 && len(buf)+line.end-from+len(line.tail) >= cap(buf) {
				if err := flush(); err != nil {
					return written, err
				}
			}
			buf = append(append(append(buf, b.starts[from:line.end]...), line.tail...), '\n')
			from = line.end
		}
	}
	err = flush()
	return written, err
}
