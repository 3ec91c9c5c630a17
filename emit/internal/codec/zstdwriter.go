package codec

import (
	"io"
	"runtime"
	"unsafe"

	"github.com/klauspost/compress/zstd"
)

// A Writer compresses a stream as one zstd frame. It leaves the parallel work to the library,
// because only the library can divide the work within a frame.
type Writer struct {
	portable *zstd.Encoder // nil if libzstd is used, through the fields below

	context nativeZstd
	out     io.Writer
	buf     []byte
}

// NewWriter returns a writer that runs the given number of jobs in parallel. The output does not depend on
// that number.
func (c *Codec) NewWriter(out io.Writer, jobs int) (*Writer, error) {
	if c.Portable {
		// With a concurrency of 1, the library would not cut the stream into jobs, and would write other bytes.
		encoder, err := zstd.NewWriter(out, zstd.WithEncoderLevel(zstd.EncoderLevelFromZstd(c.Level)),
			zstd.WithEncoderConcurrency(max(jobs, 2)), zstd.WithConcurrentBlocks(true))
		return &Writer{portable: encoder}, err
	}
	context, err := newZstdContext(&c.Settings)
	if err != nil {
		return nil, err
	}
	// This call fails harmlessly in a library that was built without threads.
	zstdSetParameter.Call(uintptr(context), zstdWorkers, uintptr(jobs))
	return &Writer{context: context, out: out, buf: make([]byte, 1<<18)}, nil
}

func (w *Writer) Write(p []byte) (int, error) {
	if w.portable != nil {
		return w.portable.Write(p)
	}
	return len(p), w.feed(p, zstdContinue)
}

// Finish writes the end of the frame.
func (w *Writer) Finish() error {
	if w.portable != nil {
		return w.portable.Close()
	}
	return w.feed(nil, zstdEnd)
}

// Close frees the writer, and writes nothing.
func (w *Writer) Close() {
	if w.portable != nil {
		w.portable.Reset(io.Discard) // Reset waits for the encoder's goroutines.
	} else {
		w.context.Close()
	}
}

// zstdBuffer is both ZSTD_inBuffer and ZSTD_outBuffer.
type zstdBuffer struct {
	data      *byte
	size, pos uintptr
}

// feed passes p to libzstd and writes what comes out. With zstdEnd, it continues until the frame is
// complete.
func (w *Writer) feed(p []byte, directive uintptr) error {
	in := &zstdBuffer{data: unsafe.SliceData(p), size: uintptr(len(p))}
	var pins runtime.Pinner
	defer pins.Unpin()
	pins.Pin(in.data)
	pins.Pin(&w.buf[0])
	for {
		out := &zstdBuffer{data: &w.buf[0], size: uintptr(len(w.buf))}
		left, err := zstdResult(zstdStream.Call(uintptr(w.context),
			uintptr(unsafe.Pointer(out)), uintptr(unsafe.Pointer(in)), directive))
		if err == nil && out.pos > 0 {
			_, err = w.out.Write(w.buf[:out.pos])
		}
		if err != nil || in.pos == in.size && (directive == zstdContinue || left == 0) {
			return err
		}
	}
}
