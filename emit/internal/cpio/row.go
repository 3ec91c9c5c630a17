package cpio

import (
	"context"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/format"
	"mogrify/emit/outfile"
	"mogrify/transform/diff"
)

// Format returns the row for cpio in the table of output formats.
func Format() format.Format {
	return format.Format{
		Names:        []string{"cpio"},
		Compressions: []string{"gzip", "zstd", "xz", "lz4"},
		ReadsBack:    true,
		New:          prepare,
	}
}

// prepare returns a writer that writes the early archive, if there is one, without compression,
// and then the main archive with the requested compression. The early archive holds the entries
// that have the attribute [earlyAttr].
func prepare(r *format.Request) (*format.Writer, error) {
	codec, err := r.StreamCodec(true) // True asks for a stream that the kernel can unpack.
	if err != nil {
		return nil, err
	}
	write := func(ctx context.Context, j *format.Job, out *outfile.File) error {
		early, main, err := planArchives(j.Root, codec != nil, j.WarnOfLoss)
		if err == nil && early != nil {
			err = j.WriteStream(ctx, out, nil, func(w *blocks.Writer) error { return early.write(ctx, w) })
		}
		if err != nil {
			return err
		}
		return j.WriteStream(ctx, out, codec, func(w *blocks.Writer) error { return main.write(ctx, w) })
	}
	return &format.Writer{File: write, Readback: format.Readback{Expects: spansArchives}}, nil
}

// spansArchives reports whether a difference that --verify finds is an expected loss of a hard
// link. A hard link cannot join the early archive and the main archive.
func spansArchives(c *diff.Change, d diff.Detail) bool {
	return d.Name == "hardlink" && c.New.Attr(earlyAttr) != ""
}
