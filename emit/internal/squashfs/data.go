package squashfs

import (
	"sync"

	"mogrify/emit/internal/blocks"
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
	blocks.Job
	owner *file  // nil for a fragment
	index uint32 // of the fragment
	size  int    // before compression
	buf   *blocks.Buffer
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
		w.shareExtents()
	}
	w.chooseFragments()
	if !w.NoDuplicates {
		w.findCopiedTwins()
	}
	pieces, done := make(chan piece, w.pool.Depth), make(chan *block, w.pool.Depth)
	var stages sync.WaitGroup
	stages.Go(func() { w.split(pieces); close(pieces) })
	stages.Go(func() { w.gather(pieces, done); close(done) })
	for b := range done {
		if w.pool.Wait(&b.Job) {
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
		w.splitBlocks(in, out)
		switch {
		case f.tail == 0 || w.pool.Err() != nil:
		case f.fragment != absent32: // it has one already, which is copied
			if b := w.copyFragment(in); b != nil {
				out <- piece{block: b}
			}
		default:
			batcher.add(in)
		}
	}
	batcher.flush()
}

func (w *writer) splitBlocks(in *inode, out chan<- piece) {
	f := in.file
	end := f.size - int64(f.tail)
	if end > 0 && f.same != nil {
		w.Progress(end)
		return
	}
	for offset := int64(0); offset < end && w.pool.Err() == nil; offset += int64(w.BlockSize) {
		b := &block{owner: f, size: int(min(int64(w.BlockSize), end-offset))}
		w.pool.Start(&b.Job, func(worker *blocks.Worker) error {
			if stored, ok := w.storedBlock(f, int(offset/int64(w.BlockSize))); ok {
				return b.copyFrom(worker, f.source.store, stored)
			}
			if copied, err := w.copySpooled(b, in.node, offset); copied || err != nil {
				return err
			}
			return w.readBlock(worker, b, in.node, offset)
		})
		out <- piece{block: b}
	}
}

func (w *writer) readBlock(worker *blocks.Worker, b *block, n *tree.Node, offset int64) error {
	buf := w.pool.Buffer(b.size)
	isHole, err := blocks.ReadFile(n, buf.Data, offset)
	if isHole && w.NoSparse {
		isHole = false
		clear(buf.Data)
	}
	if err != nil || isHole || !w.NoSparse && tree.IsZero(buf.Data) {
		w.pool.Release(buf)
		return err
	}
	return b.fill(worker, buf, b.owner.plain)
}

func (b *block) fill(worker *blocks.Worker, buf *blocks.Buffer, plain bool) (err error) {
	compressed := false
	if !plain {
		buf, compressed, err = worker.Shrink(buf)
	}
	b.buf, b.word = buf, uint32(len(buf.Data))|bit[uint32](!compressed, plainData)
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
		f.blocks = append(f.blocks, b.word)
		if b.buf == nil {
			f.sparse += uint64(b.size)
		}
	}
	if b.buf != nil {
		w.write(b.buf.Data)
		w.pool.Release(b.buf)
	}
	w.Progress(int64(b.size))
}
