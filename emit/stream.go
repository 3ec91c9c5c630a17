package emit

import (
	"bufio"
	"cmp"
	"context"
	"io"

	"mogrify/emit/internal/codec"
	"mogrify/emit/outfile"
	"mogrify/transform/tree"
)

// streamCodec returns nil for a plain tar or cpio.
func (r *request) streamCodec() (*codec.Codec, error) {
	if r.compression == "" {
		return nil, nil
	}
	return newCodec(codec.Settings{Name: r.compression, Level: r.Level, Portable: r.Portable, Stream: true})
}

func newCodec(s codec.Settings) (*codec.Codec, error) {
	if err := codec.Check(s); err != nil {
		return nil, &UsageError{err}
	}
	return codec.New(s)
}

func checkStream(r *request, _ string) error {
	_, err := r.streamCodec()
	return err
}

type archiver func(ctx context.Context, w io.Writer, root *tree.Node, lose func(*tree.Node, string)) error

func streamWriter(archive archiver) func(context.Context, *request, *outfile.File) error {
	return func(ctx context.Context, r *request, f *outfile.File) (err error) {
		c, err := r.streamCodec()
		if err != nil {
			return err
		}
		out := &meter{w: f, add: func(n int64) { r.summary.Size += n }}
		defer func() { err = cmp.Or(out.err, err) }() // which is no fault of the entry at hand

		w := io.Writer(out)
		if c != nil {
			if c.Fallback != "" {
				r.Warn(c.Fallback)
			}
			compressor, openErr := c.NewWriter(out, r.Jobs)
			if openErr != nil {
				return openErr
			}
			defer func() { err = cmp.Or(err, compressor.Close()) }()
			w = compressor
		}
		buffered := bufio.NewWriterSize(&meter{w: w, add: r.progress()}, 256<<10)
		if err := archive(ctx, buffered, r.root, r.lose); err != nil {
			out.shut = true // so that a pipe gets no trailer, and its reader sees the failure
			return err
		}
		return buffered.Flush()
	}
}

// A meter reports how much passes through it, and keeps the first error.
type meter struct {
	w    io.Writer
	add  func(bytes int64)
	err  error
	shut bool
}

func (m *meter) Write(p []byte) (int, error) {
	if m.shut {
		return 0, io.ErrClosedPipe
	}
	n, err := m.w.Write(p)
	m.add(int64(n))
	m.err = cmp.Or(m.err, err)
	return n, err
}
