package ext4

import (
	"context"
	"sync"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// A batch is a series of pieces of files that one worker reads, and then writes at once.
type batch struct {
	pieces    []piece
	size      int64  // the bytes to read, with each piece rounded up to whole blocks; at most writeSize
	data      []byte // the blocks of the pieces, without the blocks of zeros
	firstSlot int64  // the place of data on the disk; see [slotMap]

	// These channels make the batches call [fileReader.inOrder] in order. A batch waits until turn is
	// closed, makes its call, and then closes nextTurn, which the following batch is waiting on.
	turn, nextTurn chan struct{}
}

// A piece is a range of a file. It starts at the start of a block.
type piece struct {
	file           *inode
	offset, length int64
	isHole         bool       // the range is known to be zeros, and is not read
	spans          []span     // the logical blocks that are not all zeros
	sum            volume.Sum // the checksum of the range, if [fileReader.wantSums] is set
}

// A fileReader reads files on several workers, and records in each inode's spans which blocks are not all zeros.
//
// The place of a batch on the disk depends on how many blocks of zeros the earlier batches
// have dropped. So the batches are read in parallel, pass one at a time through a short step
// that can assign their places, and are then written in parallel. The wait cannot deadlock:
// batches leave the queue in order, so the oldest unfinished batch always has a worker.
type fileReader struct {
	blockSize int64
	jobs      int
	wantSums  bool
	// inOrder is called for one batch at a time, in the order of the files.
	inOrder func(*batch) error
	// inParallel is called for each batch after inOrder, on several workers at once.
	inParallel func(*batch) error
}

// read splits the files into batches, and returns when the workers have processed them all.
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
	s := splitter{blockSize: r.blockSize, queue: queue, current: &batch{turn: make(chan struct{})}}
	close(s.current.turn) // The first batch has no batch to wait for.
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

// process takes a batch through all steps. A read error is reported only after the earlier batches
// have passed inOrder, so that the error of the first file wins whatever the number of jobs.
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
	if err := r.inParallel(b); err != nil {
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
		if err := blocks.ReadFileAt(p.file.node, data[:p.length], p.offset); err != nil {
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

// dropZeros moves the blocks that are not zeros to the start of data, adds them to p.spans,
// and returns their size in bytes.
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
		p.spans = appendSpan(p.spans, span{start: (p.offset + offset) / r.blockSize, length: 1})
	}
	return kept
}

// recordSpans adds the spans of the pieces to their inodes. The first piece of a file
// replaces the spans from planning.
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

// appendSpan appends s, or extends the last span if s starts where that span ends.
func appendSpan(spans []span, s span) []span {
	if last := len(spans) - 1; last >= 0 && spans[last].end() == s.start {
		spans[last].length += s.length
		return spans
	}
	return append(spans, s)
}

// A splitter cuts large files into batches, and gathers small files into one batch.
type splitter struct {
	blockSize int64
	queue     chan<- *batch
	current   *batch
}

// split adds the pieces of a file. Only a file that is larger than a batch is opened to look for holes.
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
		p := piece{file: in, offset: offset, length: blocks.HoleLength(r, offset, in.size, writeSize), isHole: true}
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

func (s *splitter) add(p piece) {
	const maxPieces = 256
	size := int64(0)
	if !p.isHole {
		size = roundUp(p.length, s.blockSize)
	}
	if s.current.size+size > writeSize || len(s.current.pieces) == maxPieces {
		s.send()
	}
	s.current.pieces = append(s.current.pieces, p)
	s.current.size += size
}

// send queues the current batch, and starts an empty batch whose turn comes next.
func (s *splitter) send() {
	b := s.current
	b.nextTurn = make(chan struct{})
	s.current = &batch{turn: b.nextTurn}
	s.queue <- b
}
