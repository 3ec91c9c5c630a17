package usage

import (
	"cmp"
	"slices"

	"mogrify/transform/tree"
)

// A boundary is the start or the end of an extent.
type boundary struct {
	at      int64
	content int   // the index of the content that the extent belongs to
	step    int64 // 1 for a start, and -1 for an end
}

// storedSizes returns the bytes that each content takes in its store.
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
			start := boundary{at: extent.Start, content: i, step: 1}
			end := boundary{at: extent.Start + extent.Size, content: i, step: -1}
			boundaries[extentStore] = append(boundaries[extentStore], start, end)
		}
	}
	for _, ofStore := range boundaries {
		divide(ofStore, sizes)
	}
	return sizes
}

// divide adds the extents of one store to the sizes of their contents. A range that
// several extents cover is divided equally among them, and no byte is lost to rounding.
func divide(boundaries []boundary, sizes []int64) {
	// At one place the ends come first, so that a remainder does not go to the next extent.
	slices.SortFunc(boundaries, func(a, b boundary) int {
		return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.step, b.step), cmp.Compare(a.content, b.content))
	})
	var (
		position int64
		open     int64 // the number of extents that cover the position
		share    int64 // the bytes that an extent would have if it had been open all along
		rest     int64 // the bytes that did not divide evenly, and that nobody has yet
	)
	for _, b := range boundaries {
		if open > 0 {
			rest += b.at - position
			share += rest / open
			rest %= open
		}
		position = b.at
		open += b.step
		sizes[b.content] -= b.step * share // An extent gets what the share grows by while it is open.
	}
}
