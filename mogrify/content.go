package mogrify

import (
	"context"

	"mogrify/mogrify/internal/dpkg"
	"mogrify/transform/tree"
)

// Content returns the content of a regular file of the image. It locates the payload of only
// that file, so other payloads may be missing. It is not safe for concurrent use.
func (img *Image) Content(n *tree.Node) (*tree.Content, error) {
	content, err := img.tree.Content(n)
	return content, img.source.explain(err)
}

// CheckUnchanged fails if an image among the inputs has changed since it was opened.
// Call it after reading contents.
func (img *Image) CheckUnchanged() error { return img.store.CheckUnchanged() }

// Packages returns the name of the Debian package that owns each regular file,
// according to dpkg's database in the image. It leaves out files that no package owns.
func (img *Image) Packages(ctx context.Context) (map[*tree.Inode]string, error) {
	if err := img.tree.LocateAll(ctx); err != nil {
		return nil, img.source.explain(err)
	}
	return dpkg.Owners(ctx, img.tree.Root)
}
