package disk

import (
	"bytes"
	"context"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/sparse"
	"mogrify/transform/tree"
)

// copySize is how many bytes are read or copied at once.
const copySize = 256 << 10

// readAll returns all of a content. The caller must have checked that the size is reasonable.
func readAll(ctx context.Context, content *tree.Content) ([]byte, error) {
	data := make([]byte, content.Size)
	// The buffer holds the content in one piece, so the callback has nothing to do.
	if err := content.Read(ctx, data, func([]byte, int64) error { return nil }); err != nil {
		return nil, err
	}
	return data, nil
}

// containsText reports whether a content contains text. It reads the content through buf.
func containsText(ctx context.Context, content *tree.Content, text string, buf []byte) (found bool, _ error) {
	var window []byte // This keeps the end of the previous piece, since the text may span two pieces.
	err := content.Read(ctx, buf, func(piece []byte, _ int64) error {
		kept := copy(window, window[max(len(window)-len(text), 0):])
		window = append(window[:kept], piece...)
		found = found || bytes.Contains(window, []byte(text))
		return nil
	})
	return found, err
}

// readRanges reads the given ranges of f, and calls use for each piece of at most copySize bytes.
func readRanges(
	ctx context.Context, f *input.File, ranges []sparse.Range, use func(piece []byte, offset int64) error,
) error {
	buf := make([]byte, min(copySize, f.Size))
	for _, r := range ranges {
		for at := r.Start; at < r.End; at += copySize {
			if err := context.Cause(ctx); err != nil {
				return err
			}
			piece := buf[:min(copySize, r.End-at)]
			if err := f.Fill(piece, at); err != nil {
				return err
			}
			if err := use(piece, at); err != nil {
				return err
			}
		}
	}
	return nil
}
