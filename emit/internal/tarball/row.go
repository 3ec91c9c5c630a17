package tarball

import (
	"context"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/format"
	"mogrify/emit/outfile"
)

// Format returns the row for tar in the table of formats.
func Format() format.Format {
	return format.Format{
		Names:        []string{"tar"},
		Compressions: []string{"gzip", "zstd", "xz"},
		ReadsBack:    true,
		New:          prepare,
	}
}

func prepare(r *format.Request) (*format.Writer, error) {
	c, err := r.StreamCodec(false) // No kernel has to unpack a tar, so it may have several frames.
	if err != nil {
		return nil, err
	}
	return &format.Writer{File: func(ctx context.Context, j *format.Job, out *outfile.File) error {
		return j.WriteStream(ctx, out, c, func(w *blocks.Writer) error { return Write(ctx, w, j.Root, j.WarnOfLoss) })
	}}, nil
}
