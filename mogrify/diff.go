package mogrify

import (
	"cmp"
	"context"
	"slices"

	"mogrify/transform/diff"
	"mogrify/transform/tree"
)

// Diff returns the changes that lead from img to other. It compares the attribute cpio.early
// too, unless one side is a directory or an image that cannot store that attribute. The attribute
// marks the entries of the uncompressed archives at the start of an initramfs.
func (img *Image) Diff(ctx context.Context, other *Image, o diff.Options) ([]diff.Change, error) {
	for _, side := range []*Image{img, other} {
		if err := side.tree.LocateAll(ctx); err != nil {
			return nil, side.source.explain(err)
		}
	}
	if img.scans.canStoreEarly() && other.scans.canStoreEarly() {
		o.Early = true
	}
	changes, err := diff.Trees(ctx, img.tree.Root, other.tree.Root, o)
	changes = withoutClampedTimes(changes, img, other)
	return changes, cmp.Or(img.store.CheckUnchanged(), other.store.CheckUnchanged(), err)
}

// canStoreEarly reports whether the inputs can have the attribute cpio.early. They can if one
// of them is a cpio, or if all of them are manifests.
func (s *scans) canStoreEarly() bool { return s.hasCpio || s.isEmpty() }

// withoutClampedTimes leaves out the differences of time that come only from writing a manifest
// under SOURCE_DATE_EPOCH. A manifest then compares equal to the image that was made from it.
func withoutClampedTimes(changes []diff.Change, before, after *Image) []diff.Change {
	// clampsTo reports whether side is a manifest, and writing it would lower the time of its entry
	// sideNode to the time of otherNode.
	clampsTo := func(side *Image, sideNode, otherNode *tree.Node) bool {
		epoch := side.options.Epoch
		return side.scans.isEmpty() && epoch != nil && sideNode.Time > *epoch && otherNode.Time == *epoch
	}
	var kept []diff.Change
	for _, c := range changes {
		if c.Old != nil && c.New != nil && (clampsTo(before, c.Old, c.New) || clampsTo(after, c.New, c.Old)) {
			c.Details = slices.DeleteFunc(c.Details, func(d diff.Detail) bool { return d.Name == "timestamp" })
			if len(c.Details) == 0 {
				continue
			}
		}
		kept = append(kept, c)
	}
	return kept
}
