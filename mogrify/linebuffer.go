package mogrify

import "io"

const (
	// Blocks start small and double in size, so that a short run touches little memory.
	minBufferBlock = 2 << 10
	maxBufferBlock = 256 << 10

	// typicalStartSize is the expected size in bytes of a line's start, which is the part of the line that a
	// [lineBuffer] copies. A block's size divided by typicalStartSize is the number of lines that the block can hold.
	typicalStartSize = 128

	maxWriteSize = 60 << 10 // roughly limits each write of [lineBuffer.WriteTo]
)

// A lineBuffer holds the filter's output until the run has succeeded.
//
// Transforms can make a manifest ten times as long, by adding the same attributes to most
// lines. So each line is stored in two parts: a start, which is copied, and a tail, which is
// a string that many lines share.
type lineBuffer struct {
	blocks []bufferBlock
	size   int // the length of the whole text, with its newlines
}

// A bufferBlock holds consecutive lines. Its slices never grow beyond their first capacity.
type bufferBlock struct {
	starts []byte // the starts of all its lines, one after another
	lines  []bufferedLine
}

type bufferedLine struct {
	startEnd int // the offset in starts at which the start of this line ends
	tail     string
}

// add adds the line that consists of start and tail. The caller may reuse start.
func (b *lineBuffer) add(start []byte, tail string) {
	block := b.blockFor(len(start))
	block.starts = append(block.starts, start...)
	block.lines = append(block.lines, bufferedLine{len(block.starts), tail})
	b.size += len(start) + len(tail) + 1
}

// addText adds a whole line without copying it.
func (b *lineBuffer) addText(text string) { b.add(nil, text) }

// blockFor returns a block that has room for one more line with a start of the given size.
func (b *lineBuffer) blockFor(startSize int) *bufferBlock {
	capacity := minBufferBlock
	if len(b.blocks) > 0 {
		last := &b.blocks[len(b.blocks)-1]
		if len(last.lines) < cap(last.lines) && len(last.starts)+startSize <= cap(last.starts) {
			return last
		}
		capacity = min(2*cap(last.starts), maxBufferBlock)
	}
	b.blocks = append(b.blocks, bufferBlock{
		starts: make([]byte, 0, max(capacity, startSize)),
		lines:  make([]bufferedLine, 0, capacity/typicalStartSize),
	})
	return &b.blocks[len(b.blocks)-1]
}

// WriteTo implements [io.WriterTo].
func (b *lineBuffer) WriteTo(w io.Writer) (written int64, err error) {
	// A short text gets a small buffer: 4K, plus a sixteenth of the text.
	buf := make([]byte, 0, min(b.size/16, maxWriteSize)+4096)
	flush := func() error {
		n, err := w.Write(buf)
		written += int64(n)
		buf = buf[:0]
		return err
	}
	for _, block := range b.blocks {
		offset := 0
		for _, line := range block.lines {
			start := block.starts[offset:line.startEnd]
			if len(buf) > 0 && len(buf)+len(start)+len(line.tail) >= cap(buf) {
				if err := flush(); err != nil {
					return written, err
				}
			}
			buf = append(buf, start...)
			buf = append(buf, line.tail...)
			buf = append(buf, '\n')
			offset = line.startEnd
		}
	}
	err = flush()
	return written, err
}
