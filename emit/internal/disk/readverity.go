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
	for _, h := range s.filter(func(p *SourcePartition) bool { return p.hashTree != nil }) {
		free := s.filter(func(p *SourcePartition) bool {
			return p.hashPartition == nil && p.hashTree == nil && p.File.Size%verityBlockSize == 0
		})
		i := slices.IndexFunc(free, func(p *SourcePartition) bool { return p.hasUUIDFrom(h.hashTree) })
		if i < 0 {
			i = slices.IndexFunc(free, func(p *SourcePartition) bool { return h.hashTree.Matches(p.File) })
		}
		if i >= 0 {
			free[i].hashPartition = h
		}
	}
}

// findHashPartition returns the hash partition of p, or nil.
func (p *SourcePartition) findHashPartition() *SourcePartition {
	p.disk.pairHashPartitions()
	return p.hashPartition
}
