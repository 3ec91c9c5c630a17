package disk

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"

	"mogrify/emit/internal/format"
	"mogrify/transform/tree"
)

// hashPartitionAttribute gives the number of a partition's hash partition, if the hash partition
// has its own line.
const hashPartitionAttribute = "hash-partition"

// prepareVerity handles a partition whose line has hash-partition=. If the data and the hashes are
// both unchanged, the old root hash is kept. Otherwise the partition is marked to be written and
// hashed again. For any other partition, prepareVerity only warns if old hashes no longer match.
func (d *disk) prepareVerity(ctx context.Context, j *format.Job, p *Partition) error {
	number := p.line.Get(hashPartitionAttribute)
	if !p.Verity || number == "" {
		d.warnOfStaleHashes(j, p)
		return nil
	}
	h, err := d.namedHashPartition(p, number)
	if err != nil {
		return p.pos.Errorf("%s=%s %w", hashPartitionAttribute, number, err)
	}
	var old *SourcePartition
	if p.origin != nil {
		old = p.origin.findHashPartition()
	}
	if p.isCopied && old != nil && h.origin == old {
		p.rootHash = old.hashTree.Root
		return nil
	}
	p.isCopied, h.isCopied = false, false
	// The UUIDs of p and h are derived from the new root hash only if the old UUID of p was derived from the old
	// root hash.
	p.keepsIDs = old == nil || !p.origin.hasUUIDFrom(old.hashTree)
	p.hashPartition, h.isHashPartition = h, true
	h.expectHashTree()
	const warning = "partition %d is hashed again, so its root hash changes; " +
		"a signature or a kernel command line with the old one no longer fits, and -o NAME.roothash gives the new one"
	j.Warn(p.pos.Errorf(warning, p.number).Error())
	if old == nil {
		return nil
	}
	return d.warnOfOldRootHash(ctx, j, p, hex.EncodeToString(old.hashTree.Root))
}

// namedHashPartition returns the partition that p names with hash-partition=number. It fails unless that
// partition can hold the hashes of p. The text of the error continues a sentence that starts with the attribute.
func (d *disk) namedHashPartition(p *Partition, number string) (*Partition, error) {
	i := slices.IndexFunc(d.partitions, func(h *Partition) bool { return strconv.Itoa(h.number) == number })
	if i < 0 || !d.partitions[i].isRaw() {
		return nil, errors.New("names no raw partition; keep that partition, or delete verity=")
	}
	h := d.partitions[i]
	if h.Verity {
		return nil, errors.New("names a partition that has verity=true itself; name another raw partition")
	}
	for _, other := range d.partitions {
		const advice = "each partition needs its own hash partition"
		switch {
		case other == p || !other.Verity:
		case other.line.Get(hashPartitionAttribute) == number:
			return nil, fmt.Errorf("is also on the line at %s; %s", other.pos, advice)
		case other.hashPartition == h:
			return nil, fmt.Errorf("holds the hashes of the partition at %s; %s", other.pos, advice)
		}
	}
	return h, nil
}

// warnOfOldRootHash warns of each file and raw partition that contains the old root hash of p as
// text. The hash is not replaced automatically, because a signature may cover the file or the partition.
func (d *disk) warnOfOldRootHash(ctx context.Context, j *format.Job, p *Partition, hash string) error {
	buf := make([]byte, copySize)
	for _, other := range d.partitions {
		if other.isRaw() && other.isCopied {
			found, err := containsText(ctx, other.source.Content, hash, buf)
			if err != nil {
				return other.pos.Wrap(err)
			}
			if found {
				const text = "partition %d is copied, but holds the old root hash of partition %d, as a signature does"
				j.Warn(other.pos.Errorf(text, other.number, p.number).Error())
			}
		}
		if other == p || other.Root == nil {
			continue
		}
		for n := range other.Root.All() {
			if n.Kind != tree.File || n.Attr("roothash") == hash {
				continue
			}
			found, err := containsText(ctx, n.Content, hash, buf)
			if err != nil {
				return n.Errorf("%w", err)
			}
			if found {
				const text = "%q holds the old root hash of partition %d; to put in the new one, give it roothash=%s"
				j.Warn(other.pos.Errorf(text, path.Join(other.Mount[1:], n.Path()), p.number, hash).Error())
			}
		}
	}
	return nil
}

// warnOfStaleHashes warns if p has changed, while a hash partition that may cover p is copied as it is. That
// is either the old hash partition of p, or a hash partition whose data partition was not found.
func (d *disk) warnOfStaleHashes(j *format.Job, p *Partition) {
	if p.origin == nil || p.isCopied || p.isRaw() {
		return
	}
	own := p.origin.findHashPartition()
	for _, h := range d.partitions {
		if !h.isCopied || h.origin.hashTree == nil {
			continue
		}
		isOwner := func(q *SourcePartition) bool { return q.hashPartition == h.origin }
		if h.origin == own || !slices.ContainsFunc(h.origin.disk.Partitions, isOwner) {
			const text = "partition %d has changed, and the verity hashes in partition %d are not made again"
			j.Warn(p.pos.Errorf(text, p.number, h.number).Error())
		}
	}
}
