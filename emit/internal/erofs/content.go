package erofs

import (
	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/codec"
)

const (
	maxBatch = 256 // segments in one job, so that tiny files still spread over the workers

	batchesPerWorker = 2
	spareBatches     = 1 // The output waits for this batch.
)

// batchNeed returns the memory of count batches.
func (w *writer) batchNeed(count int) codec.Need {
	size := w.segmentSize()
	if w.Codec != nil {
		size += cutSize(w.segmentSize())
	}
	return codec.Need{Heap: int64(count) * int64(size)}
}

// cutSize returns the most that a cutter makes of a batch of that size.
func cutSize(size int) int { return codec.Bound(size) + maxBatch*clusterHeaderSize }

// A batch is segments that one job reads and cuts.
type batch struct {
	blocks.Job
	segments  []segment
	size      int
	data, cut []byte // the memory of the segments, which the next batch reuses
}

// writeContents keeps the workers some batches ahead of the output, which takes
// them in order.
func (w *writer) writeContents(streams []*stream) {
	var running []*batch
	open := new(batch)
	start := func() {
		w.pool.Start(&open.Job, open.work)
		running = append(running, open)
	}
	for s := range w.segments(streams) {
		if open.size+s.length > w.segmentSize() || len(open.segments) == maxBatch {
			start()
			open = new(batch)
			if len(running) == batchesPerWorker*w.pool.Workers+spareBatches {
				open, running = running[0], running[1:]
				w.storeBatch(open)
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
		w.storeBatch(b)
	}
}

func (b *batch) work(worker *blocks.Worker) (err error) {
	b.data = withRoom(b.data, b.size)
	data, cut := b.data, []byte(nil)
	for i := range b.segments {
		s := &b.segments[i]
		s.data, data = data[:s.length], data[s.length:]
		if err := s.read(); err != nil {
			return err
		}
		if s.plain || s.size <= blockSize && s.clusterRoom == 0 {
			continue
		}
		if cut == nil {
			b.cut = withRoom(b.cut, cutSize(b.size))
			cut = b.cut
		}
		if s.cut, err = worker.Compressor.Compress(cut[:0], s.data); err != nil || worker.Pool.Err() != nil {
			return err
		}
		cut = cut[len(s.cut):]
	}
	return nil
}

// withRoom returns p, or other memory if that is short of size.
func withRoom(p []byte, size int) []byte {
	if len(p) < size {
		return make([]byte, roundUp(int64(size), 1<<19))
	}
	return p
}

// storeBatch leaves b empty.
func (w *writer) storeBatch(b *batch) {
	if w.pool.Wait(&b.Job) {
		for i := range b.segments {
			w.store(&b.segments[i])
		}
	}
	b.segments, b.size = b.segments[:0], 0
}
