package emit

import (
	"cmp"
	"context"
	"io"
	"strings"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/cpio"
	"mogrify/emit/internal/tarball"
	"mogrify/emit/outfile"
)

// streamCodec returns nil for a plain tar or cpio.
func (r *request) streamCodec() (*codec.Codec, error) {
	if r.compression == "" {
		return nil, nil
	}
	return newCodec(codec.Settings{Name: r.compression, Level: r.Level, Portable: r.Portable, Stream: true, OneFrame: r.format.names[0] == "cpio"})
}

func checkStream(r *request, _ string) error {
	_, err := r.streamCodec()
	return err
}

func writeTar(ctx context.Context, r *request, f *outfile.File) error {
	c, err := r.streamCodec()
	if err != nil {
		return err
	}
	return r.writeStream(ctx, f, c, func(w *blocks.Writer) error { return tarball.Write(ctx, w, r.root, r.lose) })
}

func writeCpio(ctx context.Context, r *request, f *outfile.File) error {
	c, err := r.streamCodec()
	if err != nil {
		return err
	}
	early, main, err := cpio.Plan(r.root, c != nil, r.lose)
	if err == nil && early != nil {
		err = r.writeStream(ctx, f, nil, func(w *blocks.Writer) error { return early.Write(ctx, w) })
	}
	if err != nil {
		return err
	}
	return r.writeStream(ctx, f, c, func(w *blocks.Writer) error { return main.Write(ctx, w) })
}

// writeStream appends an archive to f, compressed with c unless that is nil.
func (r *request) writeStream(ctx context.Context, f io.Writer, c *codec.Codec, archive func(*blocks.Writer) error) (err error) {
	out := &meter{w: f, count: &r.summary.Size}
	w := blocks.NewPlainWriter(out)
	if c != nil {
		if w, err = blocks.NewWriter(ctx, out, c, r.compressors(c)); err != nil {
			return err
		}
	}
	progress := r.progress()
	w.Observe = func(p []byte) { progress(int64(len(p))) }
	err = archive(w)
	if err == nil {
		err = w.Finish()
	}
	w.Close()
	if err != nil && c == nil && out.err == nil && *out.count > 0 {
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
