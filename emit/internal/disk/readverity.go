package disk

import (
	"crypto/sha256"
	"slices"

	"mogrify/emit/internal/verity"
	"mogrify/emit/internal/volume"
)

// hasUUIDFrom reports whether the partition's UUID is the first half of the root hash of t.
func (p *SourcePartition) hasUUIDFrom(t *verity.Tree) bool {
	return len(t.Root) == sha256.Size && p.partUUID == volume.GUID(t.Root[:16]).String()
}

// pairHashPartitions finds the data partition of each hash partition, on the first call. It prefers
// the partition whose UUID comes from the root hash. Otherwise it takes the first unpaired
// partition that starts with the bytes that were hashed.
func (s *Source) pairHashPartitions() {
	if s.isPaired {
		return
	}
	s.isPaired = true
	for _, p := range s.Partitions {
		p.hashTree = verity.ReadTree(p.File)
	}
	unpaired := s.filter(func(p *SourcePartition) bool { return p.hashTree != nil })
	// All pairs that UUIDs show are made before any bytes are compared, since several partitions may have the
	// same bytes.
	unpaired = slices.DeleteFunc(unpaired, func(h *SourcePartition) bool {
		return s.pair(h, (*SourcePartition).hasUUIDFrom)
	})
	for _, h := range unpaired {
		s.pair(h, func(p *SourcePartition, t *verity.Tree) bool { return t.Matches(p.File) })
	}
}

// pair gives the hash partition h to the first unpaired data partition that matches the hash tree in h.
// It reports whether there is such a partition.
func (s *Source) pair(h *SourcePartition, matches func(*SourcePartition, *verity.Tree) bool) bool {
	for _, p := range s.Partitions {
		isFree := p.hashPartition == nil && p.hashTree == nil && p.File.Size%verity.BlockSize == 0
		if isFree && matches(p, h.hashTree) {
			p.hashPartition = h
			return true
		}
	}
	return false
}

// findHashPartition returns the hash partition of p, or nil.
func (p *SourcePartition) findHashPartition() *SourcePartition {
	p.disk.pairHashPartitions()
	return p.hashPartition
}
