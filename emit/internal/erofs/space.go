package erofs

import "slices"

// openBlocks is how many blocks of inodes are still being filled. More of them
// pack inline tails closer, and scatter a directory's inodes further.
const openBlocks = 16

// A space hands out the bytes of the image.
type space struct {
	end  int64   // a whole number of blocks
	gaps []int64 // each reaches to the end of its block; the oldest first
}

// begin takes the first size bytes.
func (s *space) begin(size int64) { s.record(size) }

// blocks takes whole blocks at the end.
func (s *space) blocks(size int64) (offset int64) {
	offset = s.end
	s.end += roundUp(size, blockSize)
	return offset
}

// record takes slots. They lie within one block, or else start at one.
func (s *space) record(size int64) (offset int64) {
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
		offset = s.blocks(size)
	}
	if gapSize(offset+size) > 0 {
		s.gaps = append(s.gaps, offset+size)
	}
	if len(s.gaps) > openBlocks {
		s.gaps = slices.Delete(s.gaps, 0, 1)
	}
	return offset
}

func gapSize(offset int64) int64 { return -offset & (blockSize - 1) }
