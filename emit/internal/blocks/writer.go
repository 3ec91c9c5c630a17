package blocks

import (
	"bufio"
	"context"
	"hash/crc32"
	"io"

	"mogrify/emit/internal/codec"
)

// A Writer cuts an archive into parts, compresses the parts in parallel, and joins them into one
// stream with a [codec.Framing]. Each part is compressed independently, so a cache can look it up
// by its bytes.
//
// The cache helps only if most parts stay the same after an edit. With cuts at fixed offsets, one
// inserted byte would change every later part. So the writer cuts before entries that it picks by a
// hash of their name; see [Writer.StartEntry]. Whether an entry is picked depends on its own name and
// size, and not on its offset. The only other state is the length of the current part. A picked entry
// causes a cut only if that length has reached Min, and a part that reaches Max is always cut; see
// [codec.PartSizes]. The length restarts at every cut. Once the old and the new archive are cut before
// the same entry, all their parts are therefore equal until the next difference. An edit usually
// changes one or two parts.
type Writer struct {
	// Observe, if set, is called with all bytes in order, before they are compressed.
	Observe func(p []byte)

	// These fields are used if the stream is not cut into parts.
	buffered   *bufio.Writer
	compressor *codec.Writer // the destination of buffered; nil for an uncompressed stream

	// These fields are used if the stream is cut into parts.
	out     io.Writer
	framing codec.Framing
	pool    *Pool
	current *Buffer // the part that is being filled
	pending []*part // the parts that have been cut but not written, oldest first
}

// A part is a range of the stream that is compressed by one job.
type part struct {
	Job
	plain, compressed *Buffer
}

// NewPlainWriter returns a writer that does not compress.
func NewPlainWriter(w io.Writer) *Writer {
	return &Writer{buffered: bufio.NewWriterSize(w, 256<<10)}
}

// NewWriter returns a writer that compresses with c, which must be set up for a stream. The output
// does not depend on o.
func NewWriter(ctx context.Context, out io.Writer, c *codec.Codec, o Options) (*Writer, error) {
	framing := c.NewFraming()
	if framing == nil { // The stream is not cut into parts, and the codec's own writer compresses it.
		o.Shared, o.PerWorker = c.WriterNeed()
		// The memory of the [Prefetcher] is counted once, and adds nothing for each worker.
		compressor, err := c.NewWriter(out, o.With(o.Budget.prefetchNeed(), codec.MemoryNeed{}).workers())
		if err != nil {
			return nil, err
		}
		w := NewPlainWriter(compressor)
		w.compressor = compressor
		return w, nil
	}
	// Each part has two buffers. [Writer.cut] keeps one and a half parts pending for each worker, which makes three
	// buffers for each worker. The spare parts and the part that is being filled are counted once.
	maxSize := framing.Sizes().Max
	shared := BufferNeed(2*(spareParts(maxSize)+1), maxSize).Plus(o.Budget.prefetchNeed())
	o = o.With(shared, BufferNeed(3, maxSize))
	pool, err := NewPool(ctx, o, maxSize)
	if err != nil {
		return nil, err
	}
	_, err = out.Write(framing.Header())
	pool.Fail(err) // If there is an error, the next call of Write or Finish returns it.
	return &Writer{out: out, framing: framing, pool: pool, current: pool.Buffer(0)}, nil
}

// StartEntry tells the writer that an entry of about size bytes starts here, and may cut before it.
//
// The hash of the name, modulo Spacing, is spread evenly, so it is below size with a probability of
// size/Spacing. On average one entry is therefore picked in every Spacing bytes, whether the
// entries are large or small.
func (w *Writer) StartEntry(name string, size int64) {
	if w.framing == nil {
		return
	}
	s := w.framing.Sizes()
	if s.Spacing == 0 || len(w.current.Data) == 0 {
		return
	}
	isPicked := len(w.current.Data) >= s.Min &&
		int64(crc32.ChecksumIEEE([]byte(name)))%int64(s.Spacing) < size
	// An entry that fills whole parts always starts a new part. Otherwise every cut inside the
	// entry would move with the bytes before it.
	if isPicked || size >= int64(s.Max) {
		w.cut()
	}
}

func (w *Writer) Write(p []byte) (int, error) {
	if w.Observe != nil {
		w.Observe(p)
	}
	if w.buffered != nil {
		return w.buffered.Write(p)
	}
	maxSize := w.framing.Sizes().Max
	for rest := p; len(rest) > 0 && w.pool.Err() == nil; {
		n := min(len(rest), maxSize-len(w.current.Data))
		w.current.Data = append(w.current.Data, rest[:n]...)
		rest = rest[n:]
		if len(w.current.Data) == maxSize {
			w.cut()
		}
	}
	return len(p), w.pool.Err()
}

// cut hands the current part to a worker, and starts a new part.
func (w *Writer) cut() {
	p := &part{plain: w.current}
	w.pool.Start(&p.Job, func(worker *Worker) (err error) {
		p.compressed = w.pool.Buffer(0)
		p.compressed.Data, err = worker.Compressor.Compress(p.compressed.Data, p.plain.Data)
		return err
	})
	w.pending = append(w.pending, p)
	// Parts differ in size, so there must be more parts than workers to keep every worker busy.
	w.drain(w.pool.Workers + max(w.pool.Workers/2, spareParts(w.framing.Sizes().Max)))
	w.current = w.pool.Buffer(0)
}

// spareParts returns the minimum number of parts of the given size that may wait for a worker. That is as
// many as fit into 8 MiB, and at least one.
func spareParts(size int) int { return max((8<<20)/size, 1) }

// drain writes the oldest parts until at most keep parts are pending.
func (w *Writer) drain(keep int) {
	for len(w.pending) > keep {
		p := w.pending[0]
		w.pending = w.pending[1:]
		if w.pool.Wait(&p.Job) {
			w.pool.Fail(w.framing.Join(w.out, p.plain.Data, p.compressed.Data))
			w.pool.Release(p.plain)
			w.pool.Release(p.compressed)
		}
	}
}

// Finish writes the end of the stream.
func (w *Writer) Finish() error {
	if w.buffered != nil {
		if err := w.buffered.Flush(); err != nil || w.compressor == nil {
			return err
		}
		return w.compressor.Finish()
	}
	if len(w.current.Data) > 0 {
		w.cut()
	}
	w.drain(0)
	if err := w.pool.Err(); err != nil {
		return err
	}
	_, err := w.out.Write(w.framing.Trailer())
	return err
}

// Close frees the writer. Unless [Writer.Finish] was called, the stream has no trailer, so the
// reader of a pipe notices the failure.
func (w *Writer) Close() {
	if w.compressor != nil {
		w.compressor.Close()
	}
	if w.pool != nil {
		w.pool.Close()
	}
}
