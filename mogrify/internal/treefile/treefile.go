// Package treefile reads a small file of the image that is being built, such as os-release.
// [Read] takes a tree and the paths at which the file may be, and returns the file's text.
package treefile

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"mogrify/transform/tree"
)

// errMissing is wrapped by the error for a file that the image does not have. Its text is the
// start of that error's message.
var errMissing = errors.New("the image has no")

// Read returns the content of the first of the paths that leads to a regular file below root.
// It follows symbolic links. If there is no such file, the error names the first path.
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
	return "", fmt.Errorf("%w /%s", errMissing, paths[0])
}

// ReadOrEmpty is like [Read], but returns "" and no error if the file is missing.
func ReadOrEmpty(ctx context.Context, root *tree.Node, paths ...string) (string, error) {
	text, err := Read(ctx, root, paths...)
	if errors.Is(err, errMissing) {
		return "", nil
	}
	return text, err
}
