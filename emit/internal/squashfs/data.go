package squashfs

import (
	"sync"

	"mogrify/emit/internal/blocks"
	"mogrify/transform/tree"
)

// Content passes three stages, which bounded queues connect:
//
//	split       cuts files into blocks and batches of tails; workers read them,
//	            and compress the blocks
//	packTails   packs the tails into fragments; workers compress the fragments
//	writeBlock  appends blocks and fragments to the image
//
// Each stage takes its input in order, so the workers' timing has no effect.

// A block is a data block or a fragment on its way into the image.
type block struct {
	blocks.Job
	owner     *file  // nil for a fragment
	index     uint32 // for a fragment, its index in the fragment table
	size      int    // before compression
	buf       *blocks.Buffer
	sizeField uint32 // the stored size and the flag uncompressedBlock; 0 for a block of zeros
}

// A splitItem is what split hands to packTails. Exactly one field is set.
type splitItem struct {
	block *block
	batch *batch
}

// writeData appends all data blocks and fragments to the image.
func (w *writer) writeData() {
	if !w.NoDuplicates {
		w.findDuplicates()
		w.keepSharedBlocks()
	}
	w.chooseFragments()
	if !w.NoDuplicates {
		w.findCopiedDuplicates()
	}
	items, done := make(chan splitItem, w.pool.Depth), make(chan *block, w.pool.Depth)
	var stages sync.WaitGroup
	stages.Go(func() {
		w.split(items)
		close(items)
	})
	stages.Go(func() {
		w.packTails(items, done)
		close(done)
	})
	for b := range done {
		if w.pool.Wait(&b.Job) {
			w.writeBlock(b)
		}
	}
	stages.Wait()
}

// split is the first stage. It sends the data blocks, the copied fragments and the batches of tails to
// out.
func (w *writer) split(out chan<- splitItem) {
	batcher := w.newBatcher(out)
	for _, in := range w.files {
		f := in.file
		if f.isDuplicate() {
			w.Progress(f.size)
			continue
		}
		w.splitBlocks(in, out)
		switch {
		case f.tail == 0 || w.pool.Err() != nil: // There is no tail, or the run has failed.
		case f.fragment != invalidIndex: // The tail is in a fragment that is copied.
			if b := w.copyFragment(in); b != nil {
				out <- splitItem{block: b}
			}
		default:
			batcher.add(in)
		}
	}
	batcher.flush()
}

// splitBlocks starts a job for each data block of a file, which copies or compresses the block.
func (w *writer) splitBlocks(in *inode, out chan<- splitItem) {
	f := in.file
	end := f.size - int64(f.tail)
	if end > 0 && f.sharedWith != nil { // An earlier file has the same blocks.
		w.Progress(end)
		return
	}
	for offset := int64(0); offset < end && w.pool.Err() == nil; offset += int64(w.BlockSize) {
		b := &block{owner: f, size: int(min(int64(w.BlockSize), end-offset))}
		w.pool.Start(&b.Job, func(worker *blocks.Worker) error {
			if stored, ok := w.copyableBlock(f, int(offset/int64(w.BlockSize))); ok {
				return b.copyFrom(worker, f.source.sourceImage, stored)
			}
			if copied, err := w.copySpooled(b, in.node, offset); copied || err != nil {
				return err
			}
			return w.readBlock(worker, b, in.node, offset)
		})
		out <- splitItem{block: b}
	}
}

// readBlock reads and compresses a block of n. It leaves b empty if the block becomes a hole.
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
	return b.compress(worker, buf, b.owner.plain)
}

// compress makes buf the data of b, compressed unless plain is set or compression gains nothing.
func (b *block) compress(worker *blocks.Worker, buf *blocks.Buffer, plain bool) (err error) {
	compressed := false
	if !plain {
		buf, compressed, err = worker.CompressIfSmaller(buf)
	}
	b.buf, b.sizeField = buf, uint32(len(buf.Data))|valueIf[uint32](!compressed, uncompressedBlock)
	return err
}

// writeBlock appends b to the image, and records its position in its file or in the fragment table.
func (w *writer) writeBlock(b *block) {
	if f := b.owner; f == nil {
		if end := fragmentEntrySize * int(b.index+1); len(w.fragmentTable) < end {
			w.fragmentTable = append(w.fragmentTable, make([]byte, end-len(w.fragmentTable))...)
		}
		// Fragments arrive out of order, so this overwrites the entry in place.
		appendFragmentEntry(w.fragmentTable[:fragmentEntrySize*b.index], uint64(w.offset), b.sizeField)
	} else {
		if f.blocks == nil { // This is the file's first block.
			w.alignTo(int64(max(f.align, 1)))
			f.start = uint64(w.offset)
		}
		f.blocks = append(f.blocks, b.sizeField)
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
