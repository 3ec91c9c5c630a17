// Package blocks does the parallel work of all image writers. File contents or a byte stream go in,
// and blocks come out in the same order, read or compressed. Jobs run on a [Pool] in any order, but
// one goroutine takes their results in the order of the input, so the output does not depend on
// timing.
//
// Start reading at [Pool]. A [Writer] uses a pool to compress a stream, [ReadAhead] uses a pool to
// read files, and a [Budget] limits the number of workers.
package blocks

import (
	"context"
	"runtime/trace"
	"sync"

	"mogrify/emit/internal/codec"
)

// Options say how to compress.
type Options struct {
	Jobs int // the maximum number of workers; the budget may allow fewer
	// NewCompressor is called once for each worker. It may return a cache that wraps the codec's
	// compressor, so writers need not know about caching.
	NewCompressor func() (codec.Compressor, error)

	Budget Budget
	// PerWorker is the memory of a compressor, and of the buffers that are queued for one
	// worker. Shared is what the writer takes however many workers there are.
	PerWorker, Shared codec.MemoryNeed
}

// With returns o with the given memory added to Shared and PerWorker.
func (o Options) With(shared, perWorker codec.MemoryNeed) Options {
	o.Shared = o.Shared.Plus(shared)
	o.PerWorker = o.PerWorker.Plus(perWorker)
	return o
}

func (o Options) workers() int { return o.Budget.Workers(o.Jobs, o.Shared, o.PerWorker) }

// DepthPerWorker determines [Pool.Depth], which is DepthPerWorker * (Workers + 1).
const DepthPerWorker = 8

// A Pool runs jobs on a fixed set of workers, and holds the first error of the whole image. After
// an error, the remaining jobs are marked as done without running, so that no waiter blocks. A
// caller must therefore check the result of [Pool.Wait] before it uses the result of a job.
type Pool struct {
	Workers int // the number of workers
	Depth   int // how many jobs a queue may hold, to keep every worker busy

	blockSize int
	ctx       context.Context
	cancel    context.CancelCauseFunc
	jobs      chan *Job
	running   sync.WaitGroup

	// free has the buffers that have been released. Unlike a sync.Pool, it never holds more buffers than were in
	// use at once.
	mu   sync.Mutex
	free []*Buffer
}

// A Job is a unit of work. Callers embed it in the struct that holds the job's input and result.
type Job struct {
	run  func(*Worker) error
	done sync.WaitGroup
}

// A Worker holds the resources that a job may use while it runs.
type Worker struct {
	Compressor codec.Compressor
	Pool       *Pool

	// span is the buffer into which [Worker.Fill] reads several neighbouring files of an input archive at once.
	span []byte
}

// A Buffer holds a block, compressed or not.
type Buffer struct{ Data []byte }

// NewPool starts the workers. The pool's buffers are large enough for the output of any codec for
// blockSize bytes.
func NewPool(ctx context.Context, o Options, blockSize int) (*Pool, error) {
	p := &Pool{Workers: o.workers(), blockSize: blockSize}
	p.Depth = DepthPerWorker * (p.Workers + 1)
	p.ctx, p.cancel = context.WithCancelCause(ctx)
	p.jobs = make(chan *Job, 2*p.Depth)
	for range p.Workers {
		compressor, err := o.NewCompressor()
		if err != nil {
			p.Close()
			return nil, err
		}
		p.running.Go((&Worker{Compressor: compressor, Pool: p}).work)
	}
	return p, nil
}

// work runs jobs until the pool is closed.
func (w *Worker) work() {
	defer w.Compressor.Close()
	for j := range w.Pool.jobs {
		if w.Pool.Err() == nil {
			// The "scaling" section of "make bench" counts the CPU time in these trace regions.
			task := trace.StartRegion(w.Pool.ctx, "parallel")
			w.Pool.Fail(j.run(w))
			task.End()
		}
		j.run = nil
		j.done.Done()
	}
}

// Start queues j, for which a worker will call run. It blocks while the queue is full.
func (p *Pool) Start(j *Job, run func(*Worker) error) {
	j.run = run
	j.done.Add(1)
	p.jobs <- j
}

// Wait waits until j is done, and reports whether the pool is still free of errors.
func (p *Pool) Wait(j *Job) bool {
	j.done.Wait()
	return p.Err() == nil
}

// Fail stops all work with err, unless err is nil. Only the first error is kept.
func (p *Pool) Fail(err error) {
	if err != nil {
		p.cancel(err)
	}
}

// Err returns the first failure.
func (p *Pool) Err() error {
	if p.ctx.Err() == nil { // Unlike Cause, Err takes no lock.
		return nil
	}
	return context.Cause(p.ctx)
}

// Close stops the workers. No job may be started after it.
func (p *Pool) Close() {
	p.cancel(nil)
	close(p.jobs)
	p.running.Wait()
}

// Buffer returns a buffer of the given size. Its bytes are not cleared.
func (p *Pool) Buffer(size int) *Buffer {
	b := p.takeFree()
	if b == nil {
		b = &Buffer{make([]byte, 0, codec.Bound(p.blockSize))}
	}
	b.Data = b.Data[:size]
	return b
}

// takeFree returns nil if no buffer is free.
func (p *Pool) takeFree() *Buffer {
	p.mu.Lock()
	defer p.mu.Unlock()
	last := len(p.free) - 1
	if last < 0 {
		return nil
	}
	b := p.free[last]
	p.free = p.free[:last]
	return b
}

// Release returns a buffer to the pool for reuse.
func (p *Pool) Release(b *Buffer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.free = append(p.free, b)
}

// CompressIfSmaller compresses src. It returns a buffer with the compressed bytes if they are
// fewer, and otherwise the original buffer. It releases the buffer that it does not return.
func (w *Worker) CompressIfSmaller(src *Buffer) (out *Buffer, compressed bool, err error) {
	out = w.Pool.Buffer(0)
	data, err := w.Compressor.Compress(out.Data, src.Data)
	if err != nil || len(data) == 0 || len(data) >= len(src.Data) {
		w.Pool.Release(out)
		return src, false, err
	}
	out.Data = data
	w.Pool.Release(src)
	return out, true, nil
}
