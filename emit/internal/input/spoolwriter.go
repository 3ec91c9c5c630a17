package input

import (
	"bytes"
	"context"
	"hash/maphash"
	"io"
	"slices"
	"sync"

	"mogrify/emit/internal/codec"
	"mogrify/transform/tree"
)

// maxTails is the most tails in a chunk. A writer that takes tiny files in another order
// than their archive's may have to decompress a chunk for each of them.
const maxTails = 256

// A spoolWriter cuts the contents of one stream into chunks, which its workers compress
// and store. The contents can be read once it is closed.
type spoolWriter struct {
	packings
	spool *spool

	address   int64   // of the first byte of block
	block     *buffer // the bytes of the current content that are in no chunk yet
	shared    chunkJob
	tailCount int // in the shared chunk

	jobs             chan chunkJob
	started, maxJobs int // workers
	workers          sync.WaitGroup
	failed           context.Context // ends with the first error of a worker
	fail             context.CancelCauseFunc
}

// A chunkJob is a chunk that is yet to be stored.
type chunkJob struct {
	chunk   *chunk
	plain   *buffer
	isBlock bool
}

type buffer struct{ data []byte }

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// newBuffer returns a buffer of that size, with any bytes in it.
func newBuffer(size int) *buffer {
	b, _ := buffers.Get().(*buffer)
	b.data = slices.Grow(b.data[:0], size)[:size]
	return b
}

func (s *Set) newSpoolWriter(isPipe bool) (*spoolWriter, error) {
	const queue = 8
	chosen, err := s.Spooling.choose(isPipe)
	if err != nil {
		return nil, err
	}
	w := &spoolWriter{packings: chosen, spool: &s.spool, block: newBuffer(0)}
	w.jobs, w.maxJobs = make(chan chunkJob, queue), s.Spooling.Jobs
	w.failed, w.fail = context.WithCancelCause(context.Background())
	return w, nil
}

// Spool returns as a content what write writes, which is treated as a pipe's bytes are.
func (s *Set) Spool(write func(io.Writer)) (*tree.Content, error) {
	const most = 1 << 50 // No scratch file is that large, and no program writes as many zeros.
	file, start, err := s.reserve(most)
	if err != nil {
		return nil, err
	}
	w, err := s.newSpoolWriter(true)
	if err != nil {
		return nil, err
	}
	w.address = start
	write(w)
	w.endContent()
	s.spool.unreserve(w.address, start+most)
	return tree.NewContent(file, start, w.address-start), w.close()
}

// Write adds to the current content.
func (w *spoolWriter) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		n := min(len(rest), w.blocks.size-len(w.block.data))
		w.block.data = append(w.block.data, rest[:n]...)
		rest = rest[n:]
		if len(w.block.data) == w.blocks.size {
			w.endBlock()
		}
	}
	if w.failed.Err() != nil {
		return 0, context.Cause(w.failed)
	}
	return len(p), nil
}

func (w *spoolWriter) endBlock() {
	if tree.IsZero(w.block.data) {
		w.block.data = w.block.data[:0]
	} else {
		job := chunkJob{chunk: new(chunk), plain: w.block, isBlock: true}
		w.spool.addSpan(span{start: w.address, size: int32(w.blocks.size), chunk: job.chunk})
		w.start(job)
		w.block = newBuffer(0)
	}
	w.address += int64(w.blocks.size)
}

// endContent moves the tail of the current content to the shared chunk.
func (w *spoolWriter) endContent() {
	for tail := w.block.data; len(tail) > 0; {
		if w.shared.chunk == nil {
			w.shared = chunkJob{chunk: new(chunk), plain: newBuffer(0)}
		}
		to := w.shared.plain
		n := min(len(tail), w.tails.size-len(to.data))
		w.spool.addSpan(span{start: w.address, size: int32(n), offset: int32(len(to.data)), chunk: w.shared.chunk})
		to.data = append(to.data, tail[:n]...)
		tail = tail[n:]
		w.address += int64(n)
		w.tailCount++
		if len(to.data) == w.tails.size || w.tailCount == maxTails && w.tails.codec != nil {
			w.endShared()
		}
	}
	w.block.data = w.block.data[:0]
}

func (w *spoolWriter) endShared() {
	if w.shared.chunk != nil {
		w.start(w.shared)
	}
	w.shared, w.tailCount = chunkJob{}, 0
}

// start queues a job, and adds a worker if the others are behind.
func (w *spoolWriter) start(job chunkJob) {
	if w.started == 0 || len(w.jobs) > 0 && w.started < w.maxJobs {
		w.started++
		w.workers.Go(w.work)
	}
	w.jobs <- job
}

func (w *spoolWriter) close() error {
	w.endShared()
	close(w.jobs)
	w.workers.Wait()
	buffers.Put(w.block)
	return context.Cause(w.failed)
}

// compressors are those of one worker, which makes each when it first needs it.
type compressors map[*packing]codec.Compressor

func (w *spoolWriter) work() {
	own := compressors{}
	for job := range w.jobs {
		if w.failed.Err() == nil {
			if err := w.store(job, own); err != nil {
				w.fail(err)
			}
		}
		buffers.Put(job.plain)
	}
	for _, compressor := range own {
		compressor.Close()
	}
}

// shrink returns the compressed form of plain, in the memory of dst, if that is smaller.
// Otherwise it returns plain.
func (own compressors) shrink(how *packing, dst, plain []byte) ([]byte, error) {
	if how.codec == nil {
		return plain, nil
	}
	if own[how] == nil {
		compressor, err := how.codec.NewCompressor()
		if err != nil {
			return nil, err
		}
		own[how] = compressor
	}
	packed, err := own[how].Compress(dst, plain)
	if len(packed) == 0 || len(packed) >= len(plain) {
		return plain, err
	}
	return packed, err
}

// store writes a chunk to the scratch file. A block that repeats an earlier one shares its
// place, so equal files take room and time only once, as they do in an image.
func (w *spoolWriter) store(job chunkJob, own compressors) error {
	p, plain := w.spool, job.plain.data
	c := chunk{packing: w.tails, size: len(plain), isBlock: job.isBlock}
	var sum uint64
	if job.isBlock {
		c.packing = w.blocks
		sum = maphash.Bytes(p.seed, plain)
		if earlier, found := p.findRepeat(sum, plain); found {
			p.publish(job.chunk, earlier, sum)
			return nil
		}
	}
	spare := newBuffer(codec.Bound(c.packing.size))
	defer buffers.Put(spare)
	packed, err := own.shrink(c.packing, spare.data[:0], plain)
	if err != nil {
		return err
	}
	c.stored = len(packed)
	c.at = p.used.Add(int64(c.stored)) - int64(c.stored)
	if _, err := p.scratch.WriteAt(packed, c.at); err != nil {
		return err
	}
	p.publish(job.chunk, c, sum)
	return nil
}

// findRepeat returns a stored block whose content is plain. The hash only suggests one.
func (p *spool) findRepeat(sum uint64, plain []byte) (_ chunk, found bool) {
	p.mu.RLock()
	earlier := p.blocks[sum]
	p.mu.RUnlock()
	if earlier == nil || earlier.size != len(plain) {
		return chunk{}, false
	}
	content := newBuffer(len(plain))
	defer buffers.Put(content)
	err := p.readChunk(content.data, *earlier, 0)
	return *earlier, err == nil && bytes.Equal(content.data, plain)
}

// publish lets readers see where a chunk is stored. The chunk never changes afterwards.
func (p *spool) publish(c *chunk, stored chunk, sum uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	*c = stored
	if c.isBlock {
		p.blocks[sum] = c
	}
}
