package mogrify

import (
	"context"

	"mogrify/transform/diff"
)

// Diff returns what differs from img to other. It compares cpio.early unless one of
// the two is a directory or an image that cannot state it.
func (img *Image) Diff(ctx context.Context, other *Image, o diff.Options) ([]diff.Change, error) {
	for _, side := range []*Image{img, other} {
		if err := side.tree.LocateAll(ctx); err != nil {
			return nil, side.source.explain(err)
		}
	}
	o.Early = o.Early || img.scans.statesEarly() && other.scans.statesEarly()
	return diff.Trees(ctx, img.tree.Root, other.tree.Root, o)
}

// statesEarly reports whether the inputs are all manifests, or one of them is a cpio.
func (s *scans) statesEarly() bool {
	return s.hasCpio || len(s.names)+len(s.piped) == 0
}
