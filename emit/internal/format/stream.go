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

// StreamCodec returns the codec for [Request.Stream], or nil if that is "". With
// oneFrame, the kernel can unpack the result.
func (r *Request) StreamCodec(oneFrame bool) (*codec.Codec, error) {
	if r.Stream == "" {
		return nil, nil
	}
	r.Used.Level = true
	r.Used.Compression = r.Used.Compression || r.Stream == r.Flags.Compression
	return NewCodec(codec.Settings{Name: r.Stream, Level: r.Flags.Level, Portable: r.Portable, Stream: true, OneFrame: oneFrame})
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

// A zeroCompressor remembers what it made of a part that is all zeros, since most
// parts of a large disk are.
type zeroCompressor struct {
	codec.Compressor
	size   int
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
		c.size, c.packed = len(src), bytes.Clone(packed)
	}
	return append(dst[:0], c.packed...), nil
}

// WriteStream appends an archive to f, compressed with c unless that is nil.
func (j *Job) WriteStream(ctx context.Context, f io.Writer, c *codec.Codec, archive func(*blocks.Writer) error) error {
	out := &meter{w: f, count: &j.Size}
	w, err := j.NewStreamWriter(ctx, out, c)
	if err != nil {
		return err
	}
	w.Observe = func(p []byte) { j.Progress(int64(len(p))) }
	err = archive(w)
	if err == nil {
		err = w.Finish()
	}
	w.Close()
	if err != nil && c == nil && out.err == nil && j.Size > 0 {
		// A tar that stops between two members passes for whole with most readers.
		_, _ = io.WriteString(f, strings.Repeat("mogrify failed here. ", 100))
	}
	return cmp.Or(out.err, err) // the first is no fault of the entry at hand
}

// A meter counts what passes through it, and keeps the first error.
type meter struct {
	w     io.Writer
	count *int64
	err   error
}

func (m *meter) Write(p []byte) (int, error) {
	n, err := m.w.Write(p)
	*m.count += int64(n)
	m.err = cmp.Or(m.err, err)
	return n, err
}
