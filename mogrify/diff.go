package mogrify

import (
	"cmp"
	"context"
	"slices"

	"mogrify/transform/diff"
	"mogrify/transform/tree"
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
	changes, err := diff.Trees(ctx, img.tree.Root, other.tree.Root, o)
	return withoutClamping(changes, img, other), cmp.Or(img.store.CheckUnchanged(), other.store.CheckUnchanged(), err)
}

// statesEarly reports whether the inputs are all manifests, or one of them is a cpio.
func (s *scans) statesEarly() bool {
	return s.hasCpio || s.isEmpty()
}

func (s *scans) isEmpty() bool { return len(s.names)+len(s.piped) == 0 }

// withoutClamping leaves out the differences of time that come only from writing a
// manifest under SOURCE_DATE_EPOCH. So a manifest equals the image that it gives.
func withoutClamping(changes []diff.Change, before, after *Image) []diff.Change {
	clampsTo := func(side *Image, own, other *tree.Node) bool {
		epoch := side.options.Epoch
		return side.scans.isEmpty() && epoch != nil && own.Time > *epoch && other.Time == *epoch
	}
	var left []diff.Change
	for _, c := range changes {
		if c.Old != nil && c.New != nil && (clampsTo(before, c.Old, c.New) || clampsTo(after, c.New, c.Old)) {
			c.Details = slices.DeleteFunc(c.Details, func(d diff.Detail) bool { return d.Name == "timestamp" })
			if len(c.Details) == 0 {
				continue
			}
		}
		left = append(left, c)
	}
	return left
}
