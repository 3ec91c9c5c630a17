package squashfs

import (
	"crypto/sha256"

	"mogrify/emit/internal/blocks"
)

// maxBatchTails limits the tails in one batch, so that tiny files are still spread over the workers.
const maxBatchTails = 128

// A batch is the tails of some files, read back to back by one job.
type batch struct {
	blocks.Job
	tails  []tail
	pieces []blocks.Piece // one for each tail
	size   int            // of all the tails together
	buf    *blocks.Buffer

	features []int32 // the backing array for the features of the tails
}

// A tail is the part of a file that goes into a fragment.
type tail struct {
	*inode
	unique bool // No other tail has the same size, so this tail has no duplicate and needs no sum.
	sum    [sha256.Size]byte

	// If the tail is large enough to be a [bundle] by itself, the worker computes its features. These are
	// the hashes by which similar.go finds similar tails.
	isBundle bool
	features []int32
}

// A batcher collects tails into batches.
type batcher struct {
	*writer
	out   chan<- splitItem
	sizes []uint8 // by size: how many tails have that size, where 2 means two or more
	open  *batch  // the batch that is being filled, or nil
}

// newBatcher returns a batcher that sends its batches to out. With NoDuplicates it counts no sizes, so
// every tail counts as unique and is not hashed.
func (w *writer) newBatcher(out chan<- splitItem) *batcher {
	b := &batcher{writer: w, out: out, sizes: make([]uint8, w.BlockSize)}
	if !w.NoDuplicates {
		for _, in := range w.files {
			b.sizes[in.file.tail] = min(b.sizes[in.file.tail]+1, 2)
		}
	}
	return b
}

// add puts the tail of a file into the open batch. If that batch is full, add flushes it first.
func (b *batcher) add(in *inode) {
	size := int(in.file.tail)
	if b.open != nil && (b.open.size+size > b.BlockSize || len(b.open.tails) == maxBatchTails) {
		b.flush()
	}
	if b.open == nil {
		b.open = b.newBatch()
	}
	b.open.pieces = append(b.open.pieces, blocks.Piece{File: in.node, Offset: in.file.size - int64(size), Size: size})
	isBundle := size >= minBundle && b.goesInWindow(in.file)
	b.open.tails = append(b.open.tails, tail{inode: in, unique: b.sizes[size] < 2, isBundle: isBundle})
	b.open.size += size
}

// newBatch returns an empty batch, and reuses the memory of a finished batch if it can.
func (w *writer) newBatch() *batch {
	b, ok := w.batches.Get().(*batch)
	if !ok {
		return new(batch)
	}
	b.tails = b.tails[:0]
	b.pieces = b.pieces[:0]
	b.features = b.features[:0]
	b.size = 0
	return b
}

// flush has a worker read the open batch, if there is one, and sends the batch to the next stage.
func (b *batcher) flush() {
	if full := b.open; full != nil {
		b.open = nil
		b.pool.Start(&full.Job, full.read)
		b.out <- splitItem{batch: full}
	}
}

// read runs on a worker. It reads the tails, and computes their sums and features.
func (b *batch) read(w *blocks.Worker) error {
	b.buf = w.Pool.Buffer(b.size)
	rest := b.buf.Data
	if err := w.Fill(rest, b.pieces); err != nil {
		return err
	}
	for i := range b.tails {
		t := &b.tails[i]
		if !t.unique {
			t.sum = sha256.Sum256(rest[:t.file.tail])
		}
		if t.isBundle {
			start := len(b.features)
			b.features = appendFeatures(b.features, rest[:t.file.tail])
			t.features = b.features[start:]
		}
		rest = rest[t.file.tail:]
	}
	return nil
}
