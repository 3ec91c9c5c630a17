package erofs

import (
	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/codec"
)

const (
	maxBatchSegments = 256 // the most segments in one batch, so that tiny files still spread over the workers

	// These limit how many batches are in memory at a time.
	batchesPerWorker = 2
	spareBatches     = 1 // lets the workers stay busy while a finished batch is being written
)

// batchNeed returns the memory of count batches.
func (w *writer) batchNeed(count int) codec.MemoryNeed {
	size := w.segmentSize()
	if w.Codec != nil {
		size += compressedBound(w.segmentSize())
	}
	return codec.MemoryNeed{Heap: int64(count) * int64(size)}
}

// compressedBound returns the largest output, in bytes, of a clusterCompressor for a batch of size bytes.
func compressedBound(size int) int { return codec.Bound(size) + maxBatchSegments*pclusterHeaderSize }

// A batch is a list of segments that one job reads and compresses. A [segment] is a part of the content of
// an inode.
type batch struct {
	blocks.Job
	segments     []segment
	size         int
	data, output []byte // the segments' memory, which is reused when the batch is refilled
}

// writeContents compresses and writes all streams. It keeps the workers a few batches ahead of the
// output, which takes the batches in order.
func (w *writer) writeContents(streams []*stream) {
	var running []*batch
	open := new(batch)
	start := func() {
		w.pool.Start(&open.Job, open.compress)
		running = append(running, open)
	}
	for s := range w.segments(streams) {
		if open.size+s.length > w.segmentSize() || len(open.segments) == maxBatchSegments {
			start()
			open = new(batch)
			if len(running) == batchesPerWorker*w.pool.Workers+spareBatches {
				// The limit is reached, so write the oldest batch and then refill it.
				open, running = running[0], running[1:]
				w.writeBatch(open)
			}
		}
		if w.pool.Err() != nil {
			break
		}
		open.segments = append(open.segments, s)
		open.size += s.length
	}
	start()
	for _, b := range running {
		w.writeBatch(b)
	}
}

// compress runs on a worker. It reads the segments and compresses them.
func (b *batch) compress(worker *blocks.Worker) (err error) {
	b.data = ensureSize(b.data, b.size)
	data, output := b.data, []byte(nil)
	for i := range b.segments {
		s := &b.segments[i]
		s.data, data = data[:s.length], data[s.length:]
		if err := s.read(); err != nil {
			return err
		}
		// s.size is the size of the whole file. A file of at most one block gains from compression only if
		// the result can be stored inline, which needs some pclusterRoom after the inode.
		if s.plain || s.size <= blockSize && s.pclusterRoom == 0 {
			continue
		}
		if output == nil {
			b.output = ensureSize(b.output, compressedBound(b.size))
			output = b.output
		}
		if s.output, err = worker.Compressor.Compress(output[:0], s.data); err != nil || worker.Pool.Err() != nil {
			return err
		}
		output = output[len(s.output):]
	}
	return nil
}

// ensureSize returns p if p has at least size bytes, and otherwise a new buffer. A new buffer's size is
// rounded up to a multiple of 512 KiB, so that later batches are likely to fit too.
func ensureSize(p []byte, size int) []byte {
	if len(p) < size {
		return make([]byte, roundUp(int64(size), 1<<19))
	}
	return p
}

// writeBatch waits for b, writes its segments, and leaves b empty.
func (w *writer) writeBatch(b *batch) {
	if w.pool.Wait(&b.Job) {
		for i := range b.segments {
			w.writeSegment(&b.segments[i])
		}
	}
	b.segments, b.size = b.segments[:0], 0
}
