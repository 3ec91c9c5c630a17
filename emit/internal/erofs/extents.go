package erofs

import "mogrify/transform/tree"

// Extents implements [tree.ExtentStore].
func (s *sourceImage) Extents(ref, size int64) []tree.Extent {
	return s.files[ref].appendExtents(nil, 0, size)
}

// appendExtents appends the extents that hold the bytes of c from start up to end.
func (c *inodeData) appendExtents(extents []tree.Extent, start, end int64) []tree.Extent {
	for _, m := range c.mappingsFrom(start) {
		if m.offset >= end {
			break
		}
		from, to := max(start-m.offset, 0), min(end-m.offset, m.length)
		switch m.kind {
		case mapHole:
		case mapPlain:
			extents = appendExtent(extents, m.at+from, m.at+to)
		case mapCompressed:
			// The range gets a share of the pcluster in proportion to its length.
			stored := int64(m.stored)
			extents = appendExtent(extents, m.at+stored*from/m.length, m.at+stored*to/m.length)
		case mapFragment:
			extents = c.packed.appendExtents(extents, m.at+from, m.at+to)
		}
	}
	return extents
}

// appendExtent appends a range of the image, and joins it to the last extent if they touch.
func appendExtent(extents []tree.Extent, start, end int64) []tree.Extent {
	last := len(extents) - 1
	if last >= 0 && extents[last].Start+extents[last].Size == start {
		extents[last].Size += end - start
		return extents
	}
	return append(extents, tree.Extent{Start: start, Size: end - start})
}
