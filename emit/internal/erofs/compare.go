package erofs

import (
	"bytes"

	"mogrify/transform/tree"
)

// StoredAlike reports whether two files of the same size store a range as the same bytes. It compares
// pclusters without decompressing them. See [tree.Content.Equal].
func (c *inodeData) StoredAlike(other tree.Handle, offset int64, size int) bool {
	o, ok := other.(*inodeData)
	return ok && c.hasPadding == o.hasPadding && c.rangesAlike(offset, o, offset, int64(size))
}

// rangesAlike reports whether two ranges of size bytes are stored as the same bytes. It takes an offset for
// each file, since a fragment may have moved within the packed inode.
func (c *inodeData) rangesAlike(offset int64, other *inodeData, otherOffset, size int64) bool {
	for size > 0 {
		ours, theirs := c.mappingsFrom(offset)[0], other.mappingsFrom(otherOffset)[0]
		within, otherWithin := offset-ours.offset, otherOffset-theirs.offset
		step := min(size, ours.length-within, theirs.length-otherWithin)
		same := false
		switch {
		case ours.kind != theirs.kind:
		case ours.kind == mapHole:
			same = true
		case ours.kind == mapPlain:
			same = c.equalBytes(ours.at+within, other.sourceImage, theirs.at+otherWithin, step)
		case ours.kind == mapFragment:
			same = c.packed.rangesAlike(ours.at+within, other.packed, theirs.at+otherWithin, step)
		case within == otherWithin && ours.algorithm == theirs.algorithm &&
			ours.stored == theirs.stored && ours.length == theirs.length:
			same = c.equalPclusters(pclusterPair{other.sourceImage, ours.at, theirs.at, ours.stored})
		}
		if !same {
			return false
		}
		offset += step
		otherOffset += step
		size -= step
	}
	return true
}

// A pclusterPair is two pclusters of the same size. The field ours is the offset of the first in this image,
// and the field theirs is the offset of the second in the other image.
type pclusterPair struct {
	other        *sourceImage
	ours, theirs int64
	size         int32
}

// equalPclusters reports whether two pclusters have the same bytes. It caches its answer, since many
// fragments lie in the same pair of pclusters.
func (s *sourceImage) equalPclusters(p pclusterPair) bool {
	equal, ok := s.equal.Load(p)
	if !ok {
		equal = s.equalBytes(p.ours, p.other, p.theirs, int64(p.size))
		s.equal.Store(p, equal)
	}
	return equal == true // The type of equal is any, and not bool.
}

// equalBytes compares a range of this image with a range of the other image. It returns false after an
// error, which is not lost: the error occurs again when the files are read.
func (s *sourceImage) equalBytes(at int64, other *sourceImage, otherAt, size int64) bool {
	ours, err := s.file.Bytes(at, size)
	theirs, otherErr := other.file.Bytes(otherAt, size)
	return err == nil && otherErr == nil && bytes.Equal(ours, theirs)
}
