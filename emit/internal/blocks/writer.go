package blocks

import (
	"bufio"
	"context"
	"hash/crc32"
	"io"

	"mogrify/emit/internal/codec"
)

// A Writer takes an archive, and compresses it in parts, side by side. Where it
// cuts them depends on the entries near the cut and on nothing before them. So a
// change spoils a part or two, and a cache still knows the others.
type Writer struct {
	// Observe, if set, is shown all bytes in order, before they are compressed.
	Observe func(p []byte)

	plain *bufio.Writer // if there are no parts
	whole *codec.Writer // what plain writes to, if that compresses

	out     io.Writer
	framing codec.Framing
	pool    *Pool
	open    *Buffer
	running []*part
}

type part struct {
	Job
	plain, packed *Buffer
}

// NewPlainWriter returns a writer that does not compress.
func NewPlainWriter(w io.Writer) *Writer { return &Writer{plain: bufio.NewWriterSize(w, 256<<10)} }

// NewWriter returns a writer that compresses with c, whose settings are for a
// stream. The bytes do not depend on the options.
func NewWriter(ctx context.Context, out io.Writer, c *codec.Codec, o Options) (*Writer, error) {
	framing := c.NewFraming()
	if framing == nil {
		o.Shared, o.PerWorker = c.WriterNeed()
		whole, err := c.NewWriter(out, o.With(o.Budget.aheadNeed(), codec.Need{}).workers())
		if err != nil {
			return nil, err
		}
		w := NewPlainWriter(whole)
		w.whole = whole
		return w, nil
	}
	// Each part has two buffers, and cut keeps a part and a half for each worker.
	most := framing.Sizes().Most
	o = o.With(BufferNeed(2*(spareParts(most)+1), most).Plus(o.Budget.aheadNeed()), BufferNeed(3, most))
	pool, err := NewPool(ctx, o, most)
	if err != nil {
		return nil, err
	}
	_, err = out.Write(framing.Header())
	pool.Fail(err)
	return &Writer{out: out, framing: framing, pool: pool, open: pool.Buffer(0)}, nil
}

// Mark says that an entry of about size bytes starts here.
func (w *Writer) Mark(name string, size int64) {
	if w.framing == nil {
		return
	}
	s := w.framing.Sizes()
	if s.Spacing == 0 || len(w.open.Data) == 0 {
		return
	}
	// An entry of several parts starts the first, or all would move with what is before it.
	isPicked := len(w.open.Data) >= s.Least && int64(crc32.ChecksumIEEE([]byte(name)))%int64(s.Spacing) < size
	if isPicked || size >= int64(s.Most) {
		w.cut()
	}
}

func (w *Writer) Write(p []byte) (int, error) {
	if w.Observe != nil {
		w.Observe(p)
	}
	if w.plain != nil {
		return w.plain.Write(p)
	}
	most := w.framing.Sizes().Most
	for rest := p; len(rest) > 0 && w.pool.Err() == nil; {
		n := min(len(rest), most-len(w.open.Data))
		w.open.Data, rest = append(w.open.Data, rest[:n]...), rest[n:]
		if len(w.open.Data) == most {
			w.cut()
		}
	}
	return len(p), w.pool.Err()
}

func (w *Writer) cut() {
	p := &part{plain: w.open}
	w.pool.Start(&p.Job, func(worker *Worker) (err error) {
		p.packed = w.pool.Buffer(0)
		p.packed.Data, err = worker.Compressor.Compress(p.packed.Data, p.plain.Data)
		return err
	})
	w.running = append(w.running, p)
	// Parts differ in size, so some more than the workers must be at hand.
	w.drain(w.pool.Workers + max(w.pool.Workers/2, spareParts(w.framing.Sizes().Most)))
	w.open = w.pool.Buffer(0)
}

// spareParts returns the least number of parts of that size that wait for a worker.
func spareParts(size int) int { return max((8<<20)/size, 1) }

// drain writes the oldest parts until only keep are running.
func (w *Writer) drain(keep int) {
	for len(w.running) > keep {
		p := w.running[0]
		w.running = w.running[1:]
		if w.pool.Wait(&p.Job) {
			w.pool.Fail(w.framing.Join(w.out, p.plain.Data, p.packed.Data))
			w.pool.Release(p.plain)
			w.pool.Release(p.packed)
		}
	}
}

// Finish writes the end of the stream.
func (w *Writer) Finish() error {
	if w.plain != nil {
		if err := w.plain.Flush(); err != nil || w.whole == nil {
			return err
		}
		return w.whole.Finish()
	}
	if len(w.open.Data) > 0 {
		w.cut()
	}
	w.drain(0)
	if w.pool.Err() == nil {
		_, err := w.out.Write(w.framing.Trailer())
		return err
	}
	return w.pool.Err()
}

// Close frees the writer. Without [Writer.Finish] the stream gets no end, so
// that the reader of a pipe sees the failure.
func (w *Writer) Close() {
	if w.whole != nil {
		w.whole.Close()
	}
	if w.pool != nil {
		w.pool.Close()
	}
}
