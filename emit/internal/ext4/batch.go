package ext4

import (
	"context"
	"sync"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// A batch is a stretch of the files that one worker reads and then writes at once.
type batch struct {
	pieces    []piece
	size      int64  // of the pieces that must be read, each in whole blocks; up to writeSize
	data      []byte // their blocks that are not zeros
	firstSlot int64  // where those go

	// A batch has its turn when the one before has had its own.
	turn, nextTurn chan struct{}
}

// A piece is a range of a file. It starts at the start of a block.
type piece struct {
	file           *inode
	offset, length int64
	isHole         bool   // it is known to be zeros
	spans          []span // its logical blocks that are not zeros
	sum            volume.Sum
}

// A fileReader reads files on several workers, and sets their spans.
type fileReader struct {
	blockSize int64
	jobs      int
	wantSums  bool
	// inOrder is called for one batch after the other, and then afterwards on all workers at once.
	inOrder, afterwards func(*batch) error
}

func (r *fileReader) read(ctx context.Context, files []*inode) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	queue := make(chan *batch, 4*r.jobs)
	var workers sync.WaitGroup
	for range r.jobs {
		workers.Go(func() {
			var buf []byte
			for b := range queue {
				if buf == nil {
					buf = make([]byte, writeSize)
				}
				r.process(ctx, fail, b, buf)
			}
		})
	}
	s := splitter{blockSize: r.blockSize, queue: queue, open: &batch{turn: make(chan struct{})}}
	close(s.open.turn)
	var err error
	for i := 0; i < len(files) && err == nil && ctx.Err() == nil; i++ {
		err = s.split(ctx, files[i])
	}
	s.send()
	close(queue)
	workers.Wait()
	if cause := context.Cause(ctx); cause != nil {
		return cause
	}
	return err
}

// process reports a failure to read in the batch's turn, so that the error is
// that of the first file whatever the number of jobs.
func (r *fileReader) process(ctx context.Context, fail func(error), b *batch, buf []byte) {
	err := ctx.Err()
	if err == nil {
		err = r.fill(b, buf)
	}
	<-b.turn
	if err == nil && ctx.Err() == nil {
		b.recordSpans()
		err = r.inOrder(b)
	}
	if err != nil {
		fail(err)
	}
	close(b.nextTurn)
	if ctx.Err() != nil {
		return
	}
	if err := r.afterwards(b); err != nil {
		fail(err)
	}
}

// fill reads the pieces into buf, and leaves out their blocks of zeros.
func (r *fileReader) fill(b *batch, buf []byte) error {
	used := int64(0)
	for i := range b.pieces {
		p := &b.pieces[i]
		if p.isHole {
			if r.wantSums {
				p.sum = volume.SumOfZeros(p.length)
			}
			continue
		}
		data := buf[used:][:roundUp(p.length, r.blockSize)]
		if err := blocks.FillFrom(p.file.node, data[:p.length], p.offset); err != nil {
			return err
		}
		clear(data[p.length:])
		if r.wantSums {
			p.sum = volume.SumOf(data[:p.length])
		}
		used += r.dropZeros(p, data)
	}
	b.data = buf[:used]
	return nil
}

// dropZeros moves the blocks that are not zeros to the start of data, and returns their size.
func (r *fileReader) dropZeros(p *piece, data []byte) (kept int64) {
	for offset := int64(0); offset < int64(len(data)); offset += r.blockSize {
		block := data[offset:][:r.blockSize]
		if tree.IsZero(block) {
			continue
		}
		if kept != offset {
			copy(data[kept:], block)
		}
		kept += r.blockSize
		p.spans = appendSpan(p.spans, span{(p.offset + offset) / r.blockSize, 1})
	}
	return kept
}

func (b *batch) recordSpans() {
	for _, p := range b.pieces {
		if p.offset == 0 {
			p.file.spans = p.file.spans[:0]
		}
		for _, s := range p.spans {
			p.file.spans = appendSpan(p.file.spans, s)
		}
	}
}

// appendSpan joins s to the last span if it continues that.
func appendSpan(spans []span, s span) []span {
	if last := len(spans) - 1; last >= 0 && spans[last].end() == s.start {
		spans[last].length += s.length
		return spans
	}
	return append(spans, s)
}

// A splitter cuts large files into batches, and gathers small ones.
type splitter struct {
	blockSize int64
	queue     chan<- *batch
	open      *batch
}

func (s *splitter) split(ctx context.Context, in *inode) error {
	if in.size <= writeSize {
		s.add(piece{file: in, length: in.size, isHole: in.size == 0})
		return nil
	}
	r, err := in.node.Content.Open()
	if err != nil {
		return in.node.Errorf("%w", err)
	}
	for offset := int64(0); offset < in.size && ctx.Err() == nil; {
		p := piece{file: in, offset: offset, length: holeLength(r, offset, in.size), isHole: true}
		if p.length == 0 {
			p.length, p.isHole = min(writeSize, in.size-offset), false
		}
		s.add(p)
		offset += p.length
	}
	if err := r.Close(); err != nil {
		return in.node.Errorf("%w", err)
	}
	return nil
}

// holeLength returns how much from offset on is known to be zeros, in units of
// writeSize or up to the end. Its steps grow, so a long hole takes few questions.
func holeLength(r *tree.Reader, offset, size int64) int64 {
	const longestStep = 1 << 30
	end := offset
	for step := int64(writeSize); end < size && step >= writeSize; {
		length := min(step, size-end)
		if r.IsHole(end, int(length)) {
			end += length
			step = min(2*step, longestStep)
		} else {
			step /= 2
		}
	}
	return end - offset
}

func (s *splitter) add(p piece) {
	const mostPieces = 256
	size := int64(0)
	if !p.isHole {
		size = roundUp(p.length, s.blockSize)
	}
	if s.open.size+size > writeSize || len(s.open.pieces) == mostPieces {
		s.send()
	}
	s.open.pieces = append(s.open.pieces, p)
	s.open.size += size
}

func (s *splitter) send() {
	b := s.open
	b.nextTurn = make(chan struct{})
	s.open = &batch{turn: b.nextTurn}
	s.queue <- b
}
