package ext4

import (
	"context"
	"io"
)

// writeSize is the largest number of bytes in one write. A buffer of this size can stay in
// a processor's cache between being filled and being written.
const writeSize = 512 << 10

// An errWriter keeps its first error, and writes nothing after that error.
type errWriter struct {
	ctx context.Context
	w   io.WriterAt
	err error
}

func (o *errWriter) writeAt(p []byte, offset int64) {
	if o.err == nil {
		o.err = context.Cause(o.ctx)
	}
	if o.err == nil {
		_, o.err = o.w.WriteAt(p, offset)
	}
}

// A blockBuffer joins blocks that follow each other into large writes.
type blockBuffer struct {
	out       *errWriter
	blockSize int64
	first     int64 // the number of the first block in pending
	pending   []byte
}

// block returns a zeroed buffer that will be written to the block with the given number.
// The caller may fill the buffer until the next call.
func (b *blockBuffer) block(number int64) []byte {
	used := int64(len(b.pending))
	if used == writeSize || number != b.first+used/b.blockSize {
		b.flush()
		b.first, used = number, 0
	}
	if b.pending == nil {
		b.pending = make([]byte, 0, writeSize)
	}
	b.pending = b.pending[:used+b.blockSize]
	clear(b.pending[used:])
	return b.pending[used:]
}

// zero fills a range of blocks with zeros.
func (b *blockBuffer) zero(blocks span) {
	for number := blocks.start; number < blocks.end() && b.out.err == nil; number++ {
		b.block(number) // The buffer comes zeroed, so it needs no filling.
	}
}

func (b *blockBuffer) flush() {
	if len(b.pending) > 0 {
		b.out.writeAt(b.pending, b.first*b.blockSize)
		b.pending = b.pending[:0]
	}
}
