package squashfs

import "mogrify/transform/tree"

// Extents implements [tree.ExtentStore].
func (s *sourceImage) Extents(ref, _ int64) []tree.Extent {
	f := &s.files[ref]
	var extents []tree.Extent
	if len(f.blocks) > 0 { // The blocks of a file lie back to back.
		first, last := f.blocks[0], f.blocks[len(f.blocks)-1]
		extents = append(extents, tree.Extent{Start: first.start, Size: last.start + last.size() - first.start})
	}
	if f.tail > 0 {
		extents = append(extents, s.tailExtent(f))
	}
	return extents
}

// tailExtent estimates where the tail of f lies in the image. A fragment is compressed as a whole, so the
// tail's range in the uncompressed fragment is scaled down to the fragment's stored size.
func (s *sourceImage) tailExtent(f *storedFile) tree.Extent {
	s.measureFragments.Do(s.findFragmentLengths)
	block, length := s.fragments[f.fragment], int64(s.fragmentLengths[f.fragment])
	start := block.size() * int64(f.offset) / length
	end := block.size() * int64(f.offset+f.tail) / length
	return tree.Extent{Start: block.start + start, Size: end - start}
}

// findFragmentLengths sets fragmentLengths. The image does not record the uncompressed length of a
// fragment, so the end of the fragment's last tail is used.
func (s *sourceImage) findFragmentLengths() {
	s.fragmentLengths = make([]uint32, len(s.fragments))
	for _, f := range s.files {
		if f.tail > 0 {
			s.fragmentLengths[f.fragment] = max(s.fragmentLengths[f.fragment], f.offset+f.tail)
		}
	}
}
