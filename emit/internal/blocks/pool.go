// Package blocks does the parallel work of all writers. Jobs run on a [Pool] in
// any order, and one goroutine takes their results in the order of the input,
// so the bytes do not depend on timing. A [Writer] compresses a stream that way,
// and [ReadAhead] reads files.
package blocks

import (
	"context"
	"runtime/trace"
	"sync"

	"mogrify/emit/internal/codec"
)

// Options say how to compress.
type Options struct {
	Jobs int // the most workers; there are fewer if the budget is short
	// NewCompressor makes one for each worker. It may be a cache in front of the
	// codec's, which no writer needs to know.
	NewCompressor func() (codec.Compressor, error)

	Budget Budget
	// PerWorker is the memory of a compressor, and of the buffers that are queued for one
	// worker. Shared is what the writer takes however many workers there are.
	PerWorker, Shared codec.Need
}

// With returns o with more needs.
func (o Options) With(shared, perWorker codec.Need) Options {
	o.Shared = o.Shared.Plus(shared)
	o.PerWorker = o.PerWorker.Plus(perWorker)
	return o
}

func (o Options) workers() int { return o.Budget.Workers(o.Jobs, o.Shared, o.PerWorker) }

// DepthPerWorker is what each worker adds to [Pool.Depth], which has that much more too.
const DepthPerWorker = 8

// A Pool runs jobs on a fixed set of workers, and holds the first error of the
// whole image. After an error, jobs finish without running, so that whoever
// waits for one goes on, and must then ask for the error before using it.
type Pool struct {
	Workers int // how many there are
	Depth   int // how many jobs a queue may hold, to keep every worker busy

	blockSize int
	ctx       context.Context
	cancel    context.CancelCauseFunc
	jobs      chan *Job
	running   sync.WaitGroup

	// Unlike a sync.Pool, this list never holds more buffers than were in use at once.
	mu   sync.Mutex
	free []*Buffer
}

// A Job is a piece of work, which is embedded in what it works on.
type Job struct {
	run  func(*Worker) error
	done sync.WaitGroup
}

// A Worker is what a job may use while it runs.
type Worker struct {
	Compressor codec.Compressor
	Pool       *Pool

	span []byte // of an archive; see [Worker.Fill]
}

// A Buffer holds a block, compressed or not.
type Buffer struct{ Data []byte }

// NewPool starts the workers. Its buffers hold whatever any codec makes of blockSize bytes.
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

func (w *Worker) work() {
	defer w.Compressor.Close()
	for j := range w.Pool.jobs {
		if w.Pool.Err() == nil {
			task := trace.StartRegion(w.Pool.ctx, "parallel") // The section "scaling" of make bench counts these.
			w.Pool.Fail(j.run(w))
			task.End()
		}
		j.run = nil
		j.done.Done()
	}
}

// Start has a worker call run.
func (p *Pool) Start(j *Job, run func(*Worker) error) {
	j.run = run
	j.done.Add(1)
	p.jobs <- j
}

// Wait reports whether j has run, and nothing has failed.
func (p *Pool) Wait(j *Job) bool {
	j.done.Wait()
	return p.Err() == nil
}

// Fail makes err, unless it is nil, the end of all work.
func (p *Pool) Fail(err error) {
	if err != nil {
		p.cancel(err)
	}
}

// Err returns the first failure.
func (p *Pool) Err() error {
	if p.ctx.Err() == nil { // which, unlike Cause, takes no lock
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

// Buffer returns one of that size, with any bytes in it.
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

// Release takes a buffer back.
func (p *Pool) Release(b *Buffer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.free = append(p.free, b)
}

// Shrink compresses in, and returns whichever of the two is smaller. It
// releases the other.
func (w *Worker) Shrink(in *Buffer) (out *Buffer, compressed bool, err error) {
	out = w.Pool.Buffer(0)
	data, err := w.Compressor.Compress(out.Data, in.Data)
	if err != nil || len(data) == 0 || len(data) >= len(in.Data) {
		w.Pool.Release(out)
		return in, false, err
	}
	out.Data = data
	w.Pool.Release(in)
	return out, true, nil
}
