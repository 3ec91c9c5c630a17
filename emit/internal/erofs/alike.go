package erofs

import (
	"bytes"

	"mogrify/transform/tree"
)

// StoredAlike reports whether a range of two files of one size is in clusters
// whose compressed bytes are equal. See [tree.Content.Equal].
func (c *content) StoredAlike(other tree.Handle, offset int64, size int) bool {
	o, ok := other.(*content)
	return ok && c.hasPadding == o.hasPadding && c.alike(offset, o, offset, int64(size))
}

// alike takes an offset for each, since a fragment may have moved.
func (c *content) alike(at int64, other *content, otherAt, size int64) bool {
	for size > 0 {
		ours, theirs := c.runsFrom(at)[0], other.runsFrom(otherAt)[0]
		within, otherWithin := at-ours.offset, otherAt-theirs.offset
		step := min(size, ours.length-within, theirs.length-otherWithin)
		same := false
		switch {
		case ours.kind != theirs.kind:
		case ours.kind == hole:
			same = true
		case ours.kind == plain:
			same = c.equalBytes(ours.at+within, other.store, theirs.at+otherWithin, step)
		case ours.kind == fragment:
			same = c.packed.alike(ours.at+within, other.packed, theirs.at+otherWithin, step)
		case within == otherWithin && ours.algorithm == theirs.algorithm && ours.stored == theirs.stored && ours.length == theirs.length:
			same = c.equalClusters(clusterPair{other.store, ours.at, theirs.at, ours.stored})
		}
		if !same {
			return false
		}
		at, otherAt, size = at+step, otherAt+step, size-step
	}
	return true
}

type clusterPair struct {
	other        *store
	ours, theirs int64
	size         int32
}

// equalClusters remembers its answer, since many fragments ask for one pair.
func (s *store) equalClusters(p clusterPair) bool {
	equal, ok := s.equal.Load(p)
	if !ok {
		equal = s.equalBytes(p.ours, p.other, p.theirs, int64(p.size))
		s.equal.Store(p, equal)
	}
	return equal == true
}

// equalBytes is false after an error, which is met again when the files are read.
func (s *store) equalBytes(at int64, other *store, otherAt, size int64) bool {
	ours, err := s.file.Bytes(at, size)
	theirs, otherErr := other.file.Bytes(otherAt, size)
	return err == nil && otherErr == nil && bytes.Equal(ours, theirs)
}
