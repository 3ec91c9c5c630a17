package erofs

import "mogrify/transform/tree"

// Extents implements [tree.ExtentStore].
func (s *store) Extents(ref, size int64) []tree.Extent {
	return s.files[ref].appendExtents(nil, 0, size)
}

// appendExtents appends the extents that hold the bytes of c from start up to end.
func (c *content) appendExtents(extents []tree.Extent, start, end int64) []tree.Extent {
	for _, r := range c.runsFrom(start) {
		if r.offset >= end {
			break
		}
		from, to := max(start-r.offset, 0), min(end-r.offset, r.length)
		switch r.kind {
		case hole:
		case plain:
			extents = appendExtent(extents, r.at+from, r.at+to)
		case compressed:
			stored := int64(r.stored)
			extents = appendExtent(extents, r.at+stored*from/r.length, r.at+stored*to/r.length)
		case fragment:
			extents = c.packed.appendExtents(extents, r.at+from, r.at+to)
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
