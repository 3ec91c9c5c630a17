package cpio

import (
	"context"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/format"
	"mogrify/emit/outfile"
	"mogrify/transform/diff"
)

// Format returns the row of cpio.
func Format() format.Format {
	return format.Format{Names: []string{"cpio"}, Compressions: []string{"gzip", "zstd", "xz", "lz4"}, ReadsBack: true, New: prepare}
}

func prepare(r *format.Request) (*format.Writer, error) {
	c, err := r.StreamCodec(true)
	if err != nil {
		return nil, err
	}
	write := func(ctx context.Context, j *format.Job, out *outfile.File) error {
		early, main, err := Plan(j.Root, c != nil, j.Lose)
		if err == nil && early != nil {
			err = j.WriteStream(ctx, out, nil, func(w *blocks.Writer) error { return early.Write(ctx, w) })
		}
		if err != nil {
			return err
		}
		return j.WriteStream(ctx, out, c, func(w *blocks.Writer) error { return main.Write(ctx, w) })
	}
	return &format.Writer{File: write, Readback: format.Readback{Expects: spansArchives}}, nil
}

// spansArchives reports whether a hard link is lost because its names lie in two archives.
func spansArchives(c *diff.Change, d diff.Detail) bool {
	return d.Name == "hardlink" && c.New.Attr(earlyAttr) != ""
}
