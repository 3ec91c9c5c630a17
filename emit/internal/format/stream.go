package format

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"strings"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/codec"
	"mogrify/transform/tree"
)

// StreamCodec returns the codec for [Request.Stream], or nil if the output is not compressed as a
// whole. Set oneFrame if the kernel must be able to unpack the result.
func (r *Request) StreamCodec(oneFrame bool) (*codec.Codec, error) {
	if r.Stream == "" {
		return nil, nil
	}
	r.Used.Level = true
	r.Used.Compression = r.Used.Compression || r.Stream == r.Flags.Compression
	return NewCodec(codec.Settings{
		Name:     r.Stream,
		Level:    r.Flags.Level,
		Portable: r.Portable,
		Stream:   true,
		OneFrame: oneFrame,
	})
}

// NewStreamWriter returns a writer to w that compresses with c, unless c is nil.
func (j *Job) NewStreamWriter(ctx context.Context, w io.Writer, c *codec.Codec) (*blocks.Writer, error) {
	if c == nil {
		return blocks.NewPlainWriter(w), nil
	}
	options := j.Compressors(c)
	newCompressor := options.NewCompressor
	options.NewCompressor = func() (codec.Compressor, error) {
		compressor, err := newCompressor()
		return &zeroCompressor{Compressor: compressor}, err
	}
	return blocks.NewWriter(ctx, w, c, options)
}

// A zeroCompressor remembers the compressed form of the last part that was all zeros, since most
// parts of a large disk are zeros. A part is one of the pieces into which a stream is cut for the workers.
type zeroCompressor struct {
	codec.Compressor
	size   int // of that part before compression
	packed []byte
}

func (c *zeroCompressor) Compress(dst, src []byte) ([]byte, error) {
	if !tree.IsZero(src) {
		return c.Compressor.Compress(dst, src)
	}
	if len(src) != c.size {
		packed, err := c.Compressor.Compress(dst, src)
		if err != nil {
			return nil, err
		}
		c.size = len(src)
		c.packed = bytes.Clone(packed)
	}
	return append(dst[:0], c.packed...), nil
}

// WriteStream appends to f the bytes that the function produce writes, compressed with c unless c is nil.
func (j *Job) WriteStream(ctx context.Context, f io.Writer, c *codec.Codec, produce func(*blocks.Writer) error) error {
	out := &countingWriter{w: f, count: &j.Size}
	w, err := j.NewStreamWriter(ctx, out, c)
	if err != nil {
		return err
	}
	w.Observe = func(p []byte) { j.Progress(int64(len(p))) }
	err = produce(w)
	if err == nil {
		err = w.Finish()
	}
	w.Close()
	if err != nil && c == nil && out.err == nil && j.Size > 0 {
		// Part of an uncompressed archive is already written, perhaps to a pipe. Most readers accept a
		// tar that stops between two members, so add bytes that they will refuse.
		_, _ = io.WriteString(f, strings.Repeat("mogrify failed here. ", 100))
	}
	// Prefer the output's own write error, because err would blame that failure on the current entry.
	return cmp.Or(out.err, err)
}

// A countingWriter counts the bytes that it writes, and keeps the first error.
type countingWriter struct {
	w     io.Writer
	count *int64
	err   error
}

func (c *countingWriter) Write(p []byte) (int, error) {
	n, err := c.w.Write(p)
	*c.count += int64(n)
	c.err = cmp.Or(c.err, err)
	return n, err
}
