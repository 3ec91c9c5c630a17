package ext4

import (
	"iter"
	"slices"
)

// An extent maps consecutive logical blocks of an inode to a span of blocks on the disk.
type extent struct {
	logical int64
	span
}

// extentsOf yields the extents of an inode's data, in order. The data lies in consecutive slots. A slot
// is a block that can be allocated, numbered without the groups' tables; see [slotMap].
func (l *Layout) extentsOf(in *inode) iter.Seq[extent] {
	if in.pinned != nil { // This is a boot loader, which is too small for an extent to exceed maxExtentLength.
		return slices.Values(in.pinned)
	}
	return func(yield func(extent) bool) {
		slot := in.firstSlot
		for _, s := range in.spans {
			logical := s.start
			for blocks := range l.blocksOf(slot, s.length) {
				for start := blocks.start; start < blocks.end(); start += maxExtentLength {
					e := extent{logical, span{start, min(blocks.end()-start, maxExtentLength)}}
					if !yield(e) {
						return
					}
					logical += e.length
				}
			}
			slot += s.length
		}
	}
}

// countMapBlocks returns how many blocks an inode's extent tree or block map takes.
func (l *Layout) countMapBlocks(in *inode) (count int64) {
	if !l.features.has(extents) {
		return countIndirectBlocks(in.spans, l.blockSize/4) // A block number takes 4 bytes.
	}
	entries := int64(0)
	for range l.extentsOf(in) {
		entries++
	}
	for entries > extentsInInode {
		entries = divideUp(entries, l.extentsInBlock())
		count += entries
	}
	return count
}

// extentsInBlock returns how many entries follow the header in a block of an extent tree.
// No block size is a multiple of the entry size, so the remainder has room for the checksum.
func (l *Layout) extentsInBlock() int64 { return l.blockSize/extentEntrySize - 1 }

// writeExtentTree builds an inode's extent tree from the leaves up, and encodes the top node in root.
// Above the leaves, each element of entries stands for the single block of a child node.
func (w *metadataWriter) writeExtentTree(in *inode, root []byte) {
	entries := slices.Collect(w.extentsOf(in))
	room := int(w.extentsInBlock())
	slot := in.firstMapSlot
	depth := 0
	for ; len(entries) > extentsInInode; depth++ {
		var nodes []extent
		for part := range slices.Chunk(entries, room) {
			number := w.blockOf(slot)
			slot++
			block := w.maps.block(number)
			putExtentNode(block, part, room, depth)
			if w.features.has(metadataCsum) {
				end := (1 + room) * extentEntrySize
				le.PutUint32(block[end:], crc32c(w.inodeSeed(in), block[:end]))
			}
			nodes = append(nodes, extent{part[0].logical, span{number, 1}})
		}
		entries = nodes
	}
	putExtentNode(root, entries, extentsInInode, depth)
}

// putExtentNode encodes a node that has space for maxEntries entries. At depth 0, the entries are leaves.
func putExtentNode(node []byte, entries []extent, maxEntries, depth int) {
	put(node, &extentHeader{
		Magic: extentMagic, Entries: uint16(len(entries)), Max: uint16(maxEntries), Depth: uint16(depth),
	})
	for i, e := range entries {
		to := node[(1+i)*extentEntrySize:]
		if depth == 0 {
			put(to, &extentLeaf{Block: uint32(e.logical), Len: uint16(e.length), StartLo: uint32(e.start)})
		} else {
			put(to, &extentIndex{Block: uint32(e.logical), LeafLo: uint32(e.start)})
		}
	}
}
