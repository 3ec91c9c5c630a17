package erofs

import "slices"

// openBlocks is how many blocks of inodes are being filled at a time. More blocks would pack inline
// tails more tightly, but scatter a directory's inodes further.
const openBlocks = 16

// An allocator hands out the bytes of the image.
type allocator struct {
	end  int64   // the size of the image so far in bytes, always a multiple of blockSize
	gaps []int64 // the offsets of free ranges, oldest first; each range runs to the end of its block
}

// begin reserves the first size bytes. It must be the first allocation, whose offset is always 0.
func (s *allocator) begin(size int64) { s.allocSlots(size) }

// allocBlocks allocates whole blocks at the end of the image.
func (s *allocator) allocBlocks(size int64) (offset int64) {
	offset = s.end
	s.end += roundUp(size, blockSize)
	return offset
}

// allocSlots allocates size bytes, rounded up to whole slots of 32 bytes, in the smallest gap that has room or
// else in new blocks. So the slots lie within one block, or start at a block boundary.
func (s *allocator) allocSlots(size int64) (offset int64) {
	size = roundUp(size, slotSize)
	best := -1
	for i, gap := range s.gaps {
		if gapSize(gap) >= size && (best < 0 || gapSize(gap) < gapSize(s.gaps[best])) {
			best = i
		}
	}
	if best >= 0 {
		offset = s.gaps[best]
		s.gaps = slices.Delete(s.gaps, best, best+1)
	} else {
		offset = s.allocBlocks(size)
	}
	if gapSize(offset+size) > 0 {
		s.gaps = append(s.gaps, offset+size)
	}
	if len(s.gaps) > openBlocks {
		s.gaps = slices.Delete(s.gaps, 0, 1)
	}
	return offset
}

// gapSize returns the number of bytes from offset to the next block boundary, or 0 if offset is on a boundary.
func gapSize(offset int64) int64 { return -offset & (blockSize - 1) }
