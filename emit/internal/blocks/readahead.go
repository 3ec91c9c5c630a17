package blocks

import (
	"context"
	"io"
	"iter"
	"runtime"

	"mogrify/emit/internal/codec"
	"mogrify/transform/tree"
)

const (
	// maxBatchSize is the maximum size of a batch. It is a multiple of every block size, so no block
	// of an input image is decompressed twice.
	maxBatchSize   = 1 << 20
	maxBatchPieces = 256 // the maximum number of pieces in a batch
)

// A Prefetcher reads files in parallel, ahead of a writer that consumes them in order.
type Prefetcher struct {
	pool    *Pool
	batches chan *batch
	current *batch
}

// A batch is one job of a [Prefetcher]. It reads pieces of files into one buffer, back to back.
type batch struct {
	Job
	pieces []Piece
	size   int
	buf    *Buffer
	rest   []byte // the part of buf that Copy has not written yet
}

// prefetchWorkers returns the number of workers of a [Prefetcher].
func prefetchWorkers() int { return min(runtime.GOMAXPROCS(0), 8) }

// prefetchNeed returns the memory that a [Prefetcher] needs: the batches in its queue, a batch at each end
// of the queue, and a decoder for each worker if the contents may be compressed.
func (b Budget) prefetchNeed() codec.MemoryNeed {
	need := BufferNeed(2*prefetchWorkers()+2, maxBatchSize)
	if b.Decompresses {
		_, decoder := ReadingNeed()
		need.Heap += int64(prefetchWorkers()) * decoder.Heap
	}
	return need
}

// ReadAhead starts to read the files. It iterates over them in another goroutine.
func ReadAhead(ctx context.Context, files iter.Seq[*tree.Node]) *Prefetcher {
	workers := prefetchWorkers()
	// NewPool fails only if NewCompressor does, and codec.NewNoCompressor never fails.
	pool, _ := NewPool(ctx, Options{Jobs: workers, NewCompressor: codec.NewNoCompressor}, maxBatchSize)
	a := &Prefetcher{pool: pool, batches: make(chan *batch, 2*workers)}
	go a.queueBatches(files)
	return a
}

// queueBatches divides the files into batches, and starts to read each batch.
func (a *Prefetcher) queueBatches(files iter.Seq[*tree.Node]) {
	defer close(a.batches)
	next := new(batch)
	flush := func() {
		a.pool.Start(&next.Job, next.read)
		a.batches <- next
		next = new(batch)
	}
	for n := range files {
		// An empty file is opened too, to see that it has not changed.
		for offset := int64(0); offset < max(n.Content.Size, 1); offset += maxBatchSize {
			size := int(min(n.Content.Size-offset, maxBatchSize))
			if next.size+size > maxBatchSize || len(next.pieces) == maxBatchPieces {
				flush()
			}
			if a.pool.Err() != nil {
				return
			}
			next.pieces = append(next.pieces, Piece{n, offset, size})
			next.size += size
		}
	}
	flush()
}

func (b *batch) read(w *Worker) error {
	b.buf = w.Pool.Buffer(b.size)
	b.rest = b.buf.Data
	return w.Fill(b.rest, b.pieces)
}

// Copy writes the content of n, which must be the next of the files that were given to [ReadAhead].
func (a *Prefetcher) Copy(w io.Writer, n *tree.Node) error {
	// An empty file has one piece too, so the loop runs at least once.
	for left, first := n.Content.Size, true; left > 0 || first; first = false {
		if a.current == nil || len(a.current.pieces) == 0 {
			if a.current != nil {
				a.pool.Release(a.current.buf)
			}
			a.current = <-a.batches
			if a.current == nil || !a.pool.Wait(&a.current.Job) {
				return a.pool.Err()
			}
		}
		b := a.current
		if b.pieces[0].File != n {
			panic("blocks: the files are copied in another order than they are read")
		}
		size := b.pieces[0].Size
		if _, err := w.Write(b.rest[:size]); err != nil {
			return n.Errorf("%w", err)
		}
		b.pieces = b.pieces[1:]
		b.rest = b.rest[size:]
		left -= int64(size)
	}
	return nil
}

// Close stops the reading.
func (a *Prefetcher) Close() {
	a.pool.cancel(nil)
	for b := range a.batches {
		a.pool.Wait(&b.Job) // The result is always false, since the pool has been cancelled.
	}
	a.pool.Close()
}
