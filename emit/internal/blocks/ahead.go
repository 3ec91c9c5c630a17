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
	// aheadSize is a multiple of every block size, so no block of an image that
	// is read is decompressed twice.
	aheadSize  = 1 << 20
	aheadFiles = 256 // in one job
)

// An Ahead reads files on all cores, for a writer that takes them in order.
type Ahead struct {
	pool    *Pool
	batches chan *batch
	current *batch
}

// A batch is pieces of files, back to back.
type batch struct {
	Job
	pieces []Piece
	size   int
	buf    *Buffer
	rest   []byte // what has not been copied
}

func aheadJobs() int { return min(runtime.GOMAXPROCS(0), 8) }

// aheadNeed returns the memory of an [Ahead]. It has the batches in its queue, one at
// each end of that, and perhaps a decoder for each worker.
func (b Budget) aheadNeed() codec.Need {
	need := BufferNeed(2*aheadJobs()+2, aheadSize)
	if b.Decompresses {
		_, decoder := ReadingNeed()
		need.Heap += int64(aheadJobs()) * decoder.Heap
	}
	return need
}

// ReadAhead starts to read the files, which it ranges over in a goroutine.
func ReadAhead(ctx context.Context, files iter.Seq[*tree.Node]) *Ahead {
	jobs := aheadJobs()
	pool, _ := NewPool(ctx, Options{Jobs: jobs, NewCompressor: codec.NewStore}, aheadSize) // which cannot fail
	a := &Ahead{pool: pool, batches: make(chan *batch, 2*jobs)}
	go a.plan(files)
	return a
}

func (a *Ahead) plan(files iter.Seq[*tree.Node]) {
	defer close(a.batches)
	open := new(batch)
	flush := func() {
		a.pool.Start(&open.Job, open.read)
		a.batches <- open
		open = new(batch)
	}
	for n := range files {
		// An empty file is opened too, to see that it has not changed.
		for offset := int64(0); offset < max(n.Content.Size, 1); offset += aheadSize {
			size := int(min(n.Content.Size-offset, aheadSize))
			if open.size+size > aheadSize || len(open.pieces) == aheadFiles {
				flush()
			}
			if a.pool.Err() != nil {
				return
			}
			open.pieces, open.size = append(open.pieces, Piece{n, offset, size}), open.size+size
		}
	}
	flush()
}

func (b *batch) read(w *Worker) error {
	b.buf = w.Pool.Buffer(b.size)
	b.rest = b.buf.Data
	return w.Fill(b.rest, b.pieces)
}

// Copy writes the content of n, which must be the next of the files.
func (a *Ahead) Copy(w io.Writer, n *tree.Node) error {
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
		b.pieces, b.rest, left = b.pieces[1:], b.rest[size:], left-int64(size)
	}
	return nil
}

// Close stops the reading.
func (a *Ahead) Close() {
	a.pool.cancel(nil)
	for b := range a.batches {
		a.pool.Wait(&b.Job)
	}
	a.pool.Close()
}
