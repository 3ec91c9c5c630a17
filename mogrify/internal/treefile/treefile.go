// Package treefile reads a small file of the image that is being built.
package treefile

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"mogrify/transform/tree"
)

// ErrMissing is wrapped by the error for a file that the image does not have.
var ErrMissing = errors.New("the image has no")

// Read returns the content of the first of some paths that is a file below root.
func Read(ctx context.Context, root *tree.Node, paths ...string) (string, error) {
	for _, path := range paths {
		n, _ := root.Lookup(path, tree.Follow)
		if n == nil || n.Kind != tree.File {
			continue
		}
		var text strings.Builder
		err := n.Content.Read(ctx, make([]byte, min(n.Content.Size, 64<<10)), func(piece []byte, _ int64) error {
			text.Write(piece)
			return nil
		})
		return text.String(), err
	}
	return "", fmt.Errorf("%w /%s", ErrMissing, paths[0])
}

// ReadIfThere is like [Read], but takes a missing file for an empty one.
func ReadIfThere(ctx context.Context, root *tree.Node, paths ...string) (string, error) {
	text, err := Read(ctx, root, paths...)
	if errors.Is(err, ErrMissing) {
		return "", nil
	}
	return text, err
}
