package squashfs

import (
	"sync"

	"mogrify/transform/tree"
)

// Content passes three stages, with a bounded queue between each two:
//
//	split   cuts files into blocks and batches of tails; workers read them,
//	        and compress the blocks
//	gather  packs the tails into fragments; workers compress those
//	store   appends blocks and fragments to the image
//
// Each stage takes its input in order, so the workers' timing has no effect.

// A block is a data block or a fragment on its way into the image.
type block struct {
	job
	owner *file  // nil for a fragment
	index uint32 // of the fragment
	size  int    // before compression
	buf   *buffer
	word  uint32 // its size as the tables have it; 0 for a block of zeros
}

// A piece is what split hands to gather: one of the two is set.
type piece struct {
	block *block
	batch *batch
}

func (w *writer) writeData() {
	if !w.NoDuplicates {
		w.findTwins()
	}
	pieces, blocks := make(chan piece, w.pool.depth), make(chan *block, w.pool.depth)
	var stages sync.WaitGroup
	stages.Go(func() { w.split(pieces); close(pieces) })
	stages.Go(func() { w.gather(pieces, blocks); close(blocks) })
	for b := range blocks {
		if w.pool.wait(&b.job) {
			w.store(b)
		}
	}
	stages.Wait()
}

func (w *writer) split(out chan<- piece) {
	batcher := w.newBatcher(out)
	for _, in := range w.files {
		f := in.file
		if f.extent != nil && f.twin != nil {
			w.Progress(f.size)
			continue
		}
		for offset, end := int64(0), f.size-int64(f.tail); offset < end && w.pool.err() == nil; offset += int64(w.BlockSize) {
			b := &block{owner: f, size: int(min(int64(w.BlockSize), end-offset))}
			w.pool.start(&b.job, func(worker *worker) error { return w.readBlock(worker, b, in.node, offset) })
			out <- piece{block: b}
		}
		if f.tail > 0 && w.pool.err() == nil {
			batcher.add(in)
		}
	}
	batcher.flush()
}

// read fills p from a file, unless holes says that it may skip a hole. Opening
// the file for each block costs little, and needs one descriptor for a worker.
func read(n *tree.Node, p []byte, offset int64, holes bool) (isHole bool, err error) {
	r, err := n.Content.Open()
	if err == nil {
		if isHole = holes && r.IsHole(offset, len(p)); !isHole {
			_, err = r.ReadAt(p, offset)
		}
		if closeErr := r.Close(); closeErr != nil && err == nil {
			err = closeErr
		}
	}
	if err != nil {
		return false, n.Errorf("%w", err)
	}
	return isHole, nil
}

func (w *writer) readBlock(worker *worker, b *block, n *tree.Node, offset int64) error {
	buf := w.pool.buffer(b.size)
	isHole, err := read(n, buf.data, offset, !w.NoSparse)
	if err != nil || isHole || !w.NoSparse && tree.IsZero(buf.data) {
		w.pool.release(buf)
		return err
	}
	return b.fill(worker, buf, b.owner.plain)
}

func (b *block) fill(worker *worker, buf *buffer, plain bool) (err error) {
	compressed := false
	if !plain {
		buf, compressed, err = worker.shrink(buf)
	}
	b.buf, b.word = buf, uint32(len(buf.data))|bit[uint32](!compressed, plainData)
	return err
}

func (w *writer) store(b *block) {
	if f := b.owner; f == nil {
		if end := fragmentEntrySize * int(b.index+1); len(w.fragments) < end {
			w.fragments = append(w.fragments, make([]byte, end-len(w.fragments))...)
		}
		appendFragmentEntry(w.fragments[:fragmentEntrySize*b.index], uint64(w.offset), b.word)
	} else {
		if f.blocks == nil {
			w.alignTo(int64(max(f.align, 1)))
			f.start = uint64(w.offset)
		}
		if f.blocks = append(f.blocks, b.word); b.buf == nil {
			f.sparse += uint64(b.size)
		}
	}
	if b.buf != nil {
		w.write(b.buf.data)
		w.pool.release(b.buf)
	}
	w.Progress(int64(b.size))
}
