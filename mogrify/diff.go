package mogrify

import (
	"cmp"
	"context"

	"mogrify/transform/diff"
)

// Diff returns what differs from img to other.
func (img *Image) Diff(ctx context.Context, other *Image, o diff.Options) ([]diff.Change, error) {
	for _, side := range []*Image{img, other} {
		if err := side.tree.LocateAll(ctx); err != nil {
			return nil, side.source.explain(err)
		}
	}
	changes, err := diff.Trees(ctx, img.tree.Root, other.tree.Root, o)
	return changes, cmp.Or(img.store.CheckUnchanged(), other.store.CheckUnchanged(), err)
}
