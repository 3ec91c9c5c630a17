package disk

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// hashPartitionAttribute has the number of a partition's hash partition, if that has a line of its own.
const hashPartitionAttribute = "hash-partition"

// A hashTree is what the superblock of a dm-verity hash partition says.
type hashTree struct {
	dataSize uint64
	root     [32]byte // zero unless the tree is of type 1 with SHA-256
}

// readHashTree returns nil unless p is a hash partition.
func (p *SourcePartition) readHashTree() *hashTree {
	sb, err := p.File.Bytes(0, sectorSize)
	if err != nil || string(sb[:8]) != "verity\x00\x00" {
		return nil
	}
	t := &hashTree{dataSize: uint64(le.Uint32(sb[64:])) * le.Uint64(sb[72:])}
	hashType, algorithm := le.Uint32(sb[12:]), string(sb[32:39])
	blockSize, saltSize := int64(le.Uint32(sb[68:])), int(le.Uint16(sb[80:]))
	if hashType != 1 || algorithm != "sha256\x00" || blockSize > verityBlockSize || saltSize > 256 {
		return t
	}
	if top, err := p.File.Bytes(blockSize, blockSize); err == nil {
		t.root = sha256.Sum256(slices.Concat(sb[88:88+saltSize], top))
	}
	return t
}

// isNamedBy reports whether the partition's UUID is the first half of the tree's root hash.
func (p *SourcePartition) isNamedBy(t *hashTree) bool {
	return p.partUUID == volume.GUID(t.root[:16]).String()
}

// findHashes returns the hash partition of p, or nil. That is the one whose root hash
// gives p its UUID, or else the next one if its tree belongs to no other partition.
func (p *SourcePartition) findHashes() (hashes *SourcePartition, found *hashTree) {
	if p.File.Size%verityBlockSize != 0 {
		return nil, nil
	}
	for _, other := range p.disk.Partitions {
		t := other.readHashTree()
		if t == nil || t.dataSize > uint64(p.File.Size) {
			continue
		}
		if p.isNamedBy(t) {
			return other, t
		}
		hasOwner := slices.ContainsFunc(p.disk.Partitions, func(q *SourcePartition) bool { return q.isNamedBy(t) })
		if other.Number == p.Number+1 && !hasOwner {
			hashes, found = other, t
		}
	}
	return hashes, found
}

// prepareVerity has a changed partition hashed again, into the partition that its line names.
func (d *disk) prepareVerity(j *format.Job, p *Partition) error {
	text := p.line.Get(hashPartitionAttribute)
	if !p.Verity || text == "" {
		d.warnOfStaleHashes(j, p)
		return nil
	}
	i := slices.IndexFunc(d.partitions, func(h *Partition) bool { return strconv.Itoa(h.number) == text && h.isRaw() })
	if i < 0 {
		const text = "%s=%s names no raw partition; keep that partition, or delete verity="
		return p.pos.Errorf(text, hashPartitionAttribute, p.line.Get(hashPartitionAttribute))
	}
	h := d.partitions[i]
	var old *hashTree
	if p.origin != nil {
		var oldHashes *SourcePartition
		oldHashes, old = p.origin.findHashes()
		if p.isCopied && oldHashes != nil && h.origin == oldHashes && old.root != [32]byte{} {
			p.rootHash = old.root
			return nil
		}
		if p.isCopied && oldHashes != nil && h.origin == oldHashes {
			p.Verity = false // Its tree stays valid, but is of a kind whose root hash we do not compute.
			return nil
		}
	}
	p.isCopied, h.isCopied = false, false
	p.keepsIDs = old == nil || !p.origin.isNamedBy(old)
	p.hashes, h.isHashes = h, true
	h.source = &payload{new(tree.Inode)}
	h.Planner = &rawPlanner{h.source}
	const warning = "partition %d is hashed again, so its root hash changes; " +
		"a signature or a kernel command line with the old one no longer fits, and -o NAME.roothash gives the new one"
	j.Warn(p.pos.Errorf(warning, p.number).Error())
	return nil
}

// warnOfStaleHashes warns if a changed partition may belong to a hash tree that is only copied.
func (d *disk) warnOfStaleHashes(j *format.Job, p *Partition) {
	if p.origin == nil || p.isCopied || p.isRaw() {
		return
	}
	for _, h := range d.partitions {
		isClaimed := func(q *Partition) bool {
			return q.Verity && q.line.Get(hashPartitionAttribute) == fmt.Sprint(h.number)
		}
		if h.isCopied && h.origin.readHashTree() != nil && !slices.ContainsFunc(d.partitions, isClaimed) {
			const text = "partition %d has changed, and the verity hashes in partition %d are not made again"
			j.Warn(p.pos.Errorf(text, p.number, h.number).Error())
		}
	}
}
