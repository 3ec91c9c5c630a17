package squashfs

import (
	"context"
	"sync"

	"mogrify/emit/internal/codec"
)

// A pool runs jobs on a fixed set of workers, and holds the first error of the
// whole image. After an error, jobs finish without running, so that whoever
// waits for one goes on, and must then ask for the error before using it.
type pool struct {
	ctx     context.Context
	cancel  context.CancelCauseFunc
	jobs    chan *job
	workers sync.WaitGroup
	buffers sync.Pool
	depth   int // how many jobs a queue may hold, to keep every worker busy
}

type job struct {
	run  func(*worker) error
	done sync.WaitGroup
}

type worker struct {
	compressor codec.Compressor
	pool       *pool
}

// A buffer holds a block, compressed or not.
type buffer struct{ data []byte }

func newPool(ctx context.Context, o *Options) (*pool, error) {
	p := &pool{depth: 8*o.Jobs + 8}
	p.ctx, p.cancel = context.WithCancelCause(ctx)
	p.jobs = make(chan *job, 2*p.depth)
	p.buffers.New = func() any { return &buffer{make([]byte, 0, codec.Bound(max(o.BlockSize, metaBlockSize)))} }
	for range o.Jobs {
		compressor, err := o.NewCompressor()
		if err != nil {
			p.close()
			return nil, err
		}
		p.workers.Go((&worker{compressor, p}).work)
	}
	return p, nil
}

func (w *worker) work() {
	defer w.compressor.Close()
	for j := range w.pool.jobs {
		if w.pool.err() == nil {
			w.pool.fail(j.run(w))
		}
		j.run = nil
		j.done.Done()
	}
}

func (p *pool) start(j *job, run func(*worker) error) {
	j.run = run
	j.done.Add(1)
	p.jobs <- j
}

// wait reports whether j has run, and nothing has failed.
func (p *pool) wait(j *job) bool {
	j.done.Wait()
	return p.err() == nil
}

func (p *pool) fail(err error) {
	if err != nil {
		p.cancel(err)
	}
}

func (p *pool) err() error {
	if p.ctx.Err() == nil { // which, unlike Cause, takes no lock
		return nil
	}
	return context.Cause(p.ctx)
}

func (p *pool) close() {
	p.cancel(nil)
	close(p.jobs)
	p.workers.Wait()
}

func (p *pool) buffer(size int) *buffer {
	b, _ := p.buffers.Get().(*buffer)
	b.data = b.data[:size]
	return b
}

func (p *pool) release(b *buffer) { p.buffers.Put(b) }

// shrink compresses in, and returns whichever of the two is smaller. It
// releases the other.
func (w *worker) shrink(in *buffer) (out *buffer, compressed bool, err error) {
	out = w.pool.buffer(0)
	data, err := w.compressor.Compress(out.data, in.data)
	if err != nil || len(data) == 0 || len(data) >= len(in.data) {
		w.pool.release(out)
		return in, false, err
	}
	out.data = data
	w.pool.release(in)
	return out, true, nil
}
