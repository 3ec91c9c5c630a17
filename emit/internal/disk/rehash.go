package disk

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"path"
	"slices"
	"strconv"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/verity"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// hashPartitionAttribute has the number of a partition's hash partition, if that has a line of its own.
const hashPartitionAttribute = "hash-partition"

// isNamedBy reports whether the partition's UUID is the first half of the tree's root hash.
func (p *SourcePartition) isNamedBy(t *verity.Tree) bool {
	return len(t.Root) == sha256.Size && p.partUUID == volume.GUID(t.Root[:16]).String()
}

// pairHashes gives each hash partition to the partition whose UUID comes from its root hash,
// or else to the first one that has none yet and starts with the bytes that were hashed.
func (s *Source) pairHashes() {
	if s.isPaired {
		return
	}
	s.isPaired = true
	for _, p := range s.Partitions {
		p.hashTree = verity.ReadTree(p.File)
	}
	for _, h := range s.matching(func(p *SourcePartition) bool { return p.hashTree != nil }) {
		free := s.matching(func(p *SourcePartition) bool {
			return p.hashes == nil && p.hashTree == nil && p.File.Size%verityBlockSize == 0
		})
		i := slices.IndexFunc(free, func(p *SourcePartition) bool { return p.isNamedBy(h.hashTree) })
		if i < 0 {
			i = slices.IndexFunc(free, func(p *SourcePartition) bool { return h.hashTree.Matches(p.File) })
		}
		if i >= 0 {
			free[i].hashes = h
		}
	}
}

// findHashes returns the hash partition of p, or nil.
func (p *SourcePartition) findHashes() *SourcePartition {
	p.disk.pairHashes()
	return p.hashes
}

// prepareVerity has a changed partition hashed again, into the partition that its line names.
func (d *disk) prepareVerity(ctx context.Context, j *format.Job, p *Partition) error {
	number := p.line.Get(hashPartitionAttribute)
	if !p.Verity || number == "" {
		d.warnOfStaleHashes(j, p)
		return nil
	}
	isNamed := func(h *Partition) bool { return strconv.Itoa(h.number) == number && h.isRaw() }
	i := slices.IndexFunc(d.partitions, isNamed)
	if i < 0 {
		const text = "%s=%s names no raw partition; keep that partition, or delete verity="
		return p.pos.Errorf(text, hashPartitionAttribute, number)
	}
	h := d.partitions[i]
	var old *SourcePartition
	if p.origin != nil {
		old = p.origin.findHashes()
	}
	if p.isCopied && old != nil && h.origin == old {
		copy(p.rootHash[:], old.hashTree.Root)
		p.Verity = len(old.hashTree.Root) == sha256.Size // A .roothash and roothash= are only for SHA-256.
		return nil
	}
	p.isCopied, h.isCopied = false, false
	p.keepsIDs = old == nil || !p.origin.isNamedBy(old.hashTree)
	p.hashes, h.isHashes = h, true
	h.source = &payload{new(tree.Inode)}
	h.Planner = &rawPlanner{h.source}
	const warning = "partition %d is hashed again, so its root hash changes; " +
		"a signature or a kernel command line with the old one no longer fits, and -o NAME.roothash gives the new one"
	j.Warn(p.pos.Errorf(warning, p.number).Error())
	if old == nil {
		return nil
	}
	return d.warnOfOldRootHash(ctx, j, p, hex.EncodeToString(old.hashTree.Root))
}

// warnOfOldRootHash names the files and the raw partitions that hold the old root hash of p as
// text. They are not changed unasked, since a signature may cover them.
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

func containsText(ctx context.Context, content *tree.Content, text string, buf []byte) (found bool, _ error) {
	var window []byte // It starts with the end of the last piece, since the text may lie across two.
	err := content.Read(ctx, buf, func(piece []byte, _ int64) error {
		kept := copy(window, window[max(len(window)-len(text), 0):])
		window = append(window[:kept], piece...)
		found = found || bytes.Contains(window, []byte(text))
		return nil
	})
	return found, err
}

// warnOfStaleHashes warns if a changed partition may belong to a hash tree that is only copied.
func (d *disk) warnOfStaleHashes(j *format.Job, p *Partition) {
	if p.origin == nil || p.isCopied || p.isRaw() {
		return
	}
	own := p.origin.findHashes()
	for _, h := range d.partitions {
		if !h.isCopied || h.origin.hashTree == nil {
			continue
		}
		isOwner := func(q *SourcePartition) bool { return q.hashes == h.origin }
		if h.origin == own || !slices.ContainsFunc(h.origin.disk.Partitions, isOwner) {
			const text = "partition %d has changed, and the verity hashes in partition %d are not made again"
			j.Warn(p.pos.Errorf(text, p.number, h.number).Error())
		}
	}
}
