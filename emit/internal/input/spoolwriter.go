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

// maxTails limits the number of tails in a compressed [chunk]. A tail is what remains of a content after
// its whole blocks. An image writer may read the files in a different order from the archive, and may then
// have to decompress a whole chunk for each file. The limit keeps that cheap when the files are tiny.
const maxTails = 256

// queuedChunks is how many chunks may wait for a worker.
const queuedChunks = 8

// A spoolWriter cuts the contents of one stream into chunks, which its workers compress and store.
// The contents can be read once the spoolWriter is closed.
type spoolWriter struct {
	chunkFormats
	spool *spool

	address   int64    // the spool's address for the first byte of block.data
	block     *buffer  // the bytes of the current content that are in no chunk yet
	tailChunk chunkJob // the chunk that is being filled with tails
	tailCount int      // the number of tails in tailChunk

	jobs        chan chunkJob
	workerCount int // how many workers have been started
	maxWorkers  int
	workers     sync.WaitGroup
	failed      context.Context // is canceled with the first error of a worker
	fail        context.CancelCauseFunc
}

// A chunkJob is a chunk that is yet to be stored.
type chunkJob struct {
	chunk   *chunk  // Spans already point to this chunk, which is filled in once it is stored.
	plain   *buffer // the uncompressed bytes
	isBlock bool    // The chunk is a whole block of one content, and not a collection of tails.
}

type buffer struct{ data []byte }

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// newBuffer returns a buffer of the given size, whose bytes are not cleared.
func newBuffer(size int) *buffer {
	b, _ := buffers.Get().(*buffer)
	b.data = slices.Grow(b.data[:0], size)[:size]
	return b
}

func (s *Set) newSpoolWriter(isPipe bool) (*spoolWriter, error) {
	chosen, err := s.Spooling.chooseFormats(isPipe)
	if err != nil {
		return nil, err
	}
	w := &spoolWriter{chunkFormats: chosen, spool: &s.spool, block: newBuffer(0)}
	w.jobs = make(chan chunkJob, queuedChunks)
	w.maxWorkers = s.Spooling.Jobs
	w.failed, w.fail = context.WithCancelCause(context.Background())
	return w, nil
}

// Spool calls the function write, and returns the written bytes as a content. They are stored like the
// bytes of a pipe. If a write fails, Spool returns the error.
func (s *Set) Spool(write func(io.Writer)) (*tree.Content, error) {
	// The size is not known yet, so Spool reserves more addresses than it can need, and then frees
	// the rest. A content cannot reach maxSize in practice: its data would not fit in the scratch file,
	// and although blocks of zeros are not stored, writing that many would take too long.
	const maxSize = 1 << 50
	file, start, err := s.reserve(maxSize)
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
	s.spool.unreserve(w.address, start+maxSize)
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

// endBlock queues the full block for a worker. A block of zeros is not stored, since the spool
// reads as zeros wherever it has nothing.
func (w *spoolWriter) endBlock() {
	if tree.IsZero(w.block.data) {
		w.block.data = w.block.data[:0]
	} else {
		job := chunkJob{chunk: new(chunk), plain: w.block, isBlock: true}
		w.spool.addSpan(span{start: w.address, size: int32(w.blocks.size), chunk: job.chunk})
		w.enqueue(job)
		w.block = newBuffer(0)
	}
	w.address += int64(w.blocks.size)
}

// endContent moves the tail of the current content to w.tailChunk.
func (w *spoolWriter) endContent() {
	for tail := w.block.data; len(tail) > 0; {
		if w.tailChunk.chunk == nil {
			w.tailChunk = chunkJob{chunk: new(chunk), plain: newBuffer(0)}
		}
		to := w.tailChunk.plain
		n := min(len(tail), w.tails.size-len(to.data))
		w.spool.addSpan(span{start: w.address, size: int32(n), offset: int32(len(to.data)), chunk: w.tailChunk.chunk})
		to.data = append(to.data, tail[:n]...)
		tail = tail[n:]
		w.address += int64(n)
		w.tailCount++
		if len(to.data) == w.tails.size || w.tailCount == maxTails && w.tails.codec != nil {
			w.endTailChunk()
		}
	}
	w.block.data = w.block.data[:0]
}

// endTailChunk queues the chunk of tails, if there is one.
func (w *spoolWriter) endTailChunk() {
	if w.tailChunk.chunk != nil {
		w.enqueue(w.tailChunk)
	}
	w.tailChunk = chunkJob{}
	w.tailCount = 0
}

// enqueue queues a job, and starts another worker if the others are behind.
func (w *spoolWriter) enqueue(job chunkJob) {
	if w.workerCount == 0 || len(w.jobs) > 0 && w.workerCount < w.maxWorkers {
		w.workerCount++
		w.workers.Go(w.work)
	}
	w.jobs <- job
}

// close stores the remaining chunks, waits for the workers, and returns their first error.
func (w *spoolWriter) close() error {
	w.endTailChunk()
	close(w.jobs)
	w.workers.Wait()
	buffers.Put(w.block)
	return context.Cause(w.failed)
}

// A compressorSet has the compressors of one worker. Each is created on first use.
type compressorSet map[*chunkFormat]codec.Compressor

// work stores chunks until the queue is closed. After an error it still empties the queue, so that enqueue does
// not block.
func (w *spoolWriter) work() {
	compressors := compressorSet{}
	for job := range w.jobs {
		if w.failed.Err() == nil {
			if err := w.store(job, compressors); err != nil {
				w.fail(err)
			}
		}
		buffers.Put(job.plain)
	}
	for _, compressor := range compressors {
		compressor.Close()
	}
}

// compress returns the compressed form of src in the memory of dst, or src itself if
// compression does not make it smaller.
func (compressors compressorSet) compress(format *chunkFormat, dst, src []byte) ([]byte, error) {
	if format.codec == nil {
		return src, nil
	}
	if compressors[format] == nil {
		compressor, err := format.codec.NewCompressor()
		if err != nil {
			return nil, err
		}
		compressors[format] = compressor
	}
	packed, err := compressors[format].Compress(dst, src)
	if len(packed) == 0 || len(packed) >= len(src) {
		return src, err
	}
	return packed, err
}

// store writes a chunk to the scratch file. A duplicate of an earlier block shares that block's
// storage, so equal files cost space and time only once, as they do in an image.
func (w *spoolWriter) store(job chunkJob, compressors compressorSet) error {
	p, plain := w.spool, job.plain.data
	c := chunk{format: w.tails, size: len(plain), isBlock: job.isBlock}
	var sum uint64
	if job.isBlock {
		c.format = w.blocks
		sum = maphash.Bytes(p.hashSeed, plain)
		if earlier, found := p.findDuplicate(sum, plain); found {
			p.publish(job.chunk, earlier, sum)
			return nil
		}
	}
	spare := newBuffer(codec.Bound(c.format.size))
	defer buffers.Put(spare)
	packed, err := compressors.compress(c.format, spare.data[:0], plain)
	if err != nil {
		return err
	}
	c.stored = len(packed)
	c.at = p.scratchSize.Add(int64(c.stored)) - int64(c.stored)
	if _, err := p.scratch.WriteAt(packed, c.at); err != nil {
		return err
	}
	p.publish(job.chunk, c, sum)
	return nil
}

// findDuplicate returns a stored block that has the same bytes as data. The hash sum only finds a
// candidate, whose bytes are then compared.
func (p *spool) findDuplicate(sum uint64, data []byte) (_ chunk, found bool) {
	p.mu.RLock()
	earlier := p.blocks[sum]
	p.mu.RUnlock()
	if earlier == nil || earlier.size != len(data) {
		return chunk{}, false
	}
	content := newBuffer(len(data))
	defer buffers.Put(content)
	err := p.readChunk(content.data, *earlier, 0)
	return *earlier, err == nil && bytes.Equal(content.data, data)
}

// publish lets readers see where a chunk is stored, by copying src to c. The chunk never changes
// afterwards. A block is also recorded under sum, the hash of its bytes, so that duplicates find it.
func (p *spool) publish(c *chunk, src chunk, sum uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	*c = src
	if c.isBlock {
		p.blocks[sum] = c
	}
}
