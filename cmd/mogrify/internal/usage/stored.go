package usage

import (
	"cmp"
	"slices"

	"mogrify/transform/tree"
)

// A boundary is the start or the end of an extent.
type boundary struct {
	offset  int64
	content int   // the index of the content that the extent belongs to
	step    int64 // 1 for a start, and -1 for an end
}

// storedSizes returns the bytes that each content takes in its store, which is the host file, archive or
// image that holds the content.
func storedSizes(contents []*tree.Content) []int64 {
	sizes := make([]int64, len(contents))
	boundaries := map[tree.ExtentStore][]boundary{}
	for i, content := range contents {
		store, ref := content.Store()
		extentStore, hasExtents := store.(tree.ExtentStore)
		if !hasExtents {
			sizes[i] = content.Size
			continue
		}
		for _, extent := range extentStore.Extents(ref, content.Size) {
			if extent.Size == 0 {
				continue
			}
			start := boundary{offset: extent.Start, content: i, step: 1}
			end := boundary{offset: extent.Start + extent.Size, content: i, step: -1}
			boundaries[extentStore] = append(boundaries[extentStore], start, end)
		}
	}
	for _, storeBoundaries := range boundaries {
		addShares(storeBoundaries, sizes)
	}
	return sizes
}

// addShares adds the extents of one store to the sizes of their contents. A range that several
// extents cover is divided equally among them, and no byte is lost to rounding.
//
// It sweeps over the boundaries in order. Between two boundaries the same extents are open, and
// each is due an equal part of the distance. A running total, share, adds up those parts. An
// extent is then due the total at its end minus the total at its start, so the sweep need not
// know which extents are open. The remainder of each division is carried into the next division.
func addShares(boundaries []boundary, sizes []int64) {
	// At one offset the ends come first, so that a remainder does not go to the next extent.
	slices.SortFunc(boundaries, func(a, b boundary) int {
		return cmp.Or(cmp.Compare(a.offset, b.offset), cmp.Compare(a.step, b.step), cmp.Compare(a.content, b.content))
	})
	var (
		position  int64
		open      int64 // the number of extents that cover the position
		share     int64 // the bytes that an extent would have if it had been open since the sweep began
		remainder int64 // the bytes that have not been given to any extent yet
	)
	for _, b := range boundaries {
		if open > 0 {
			remainder += b.offset - position
			share += remainder / open
			remainder %= open
		}
		position = b.offset
		open += b.step
		sizes[b.content] -= b.step * share // A start subtracts the total, and an end adds it.
	}
}
