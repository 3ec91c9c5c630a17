package ext4

import (
	"iter"
	"slices"
)

// An extent says which blocks hold the logical blocks of an inode from one on.
type extent struct {
	logical int64
	span
}

// extentsOf yields the extents of an inode's data, in order.
func (l *Layout) extentsOf(in *inode) iter.Seq[extent] {
	if in.pinned != nil { // A loader is too small for an extent to be too long.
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
		return countIndirectBlocks(in.spans, l.blockSize/4)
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

// extentsInBlock leaves room for the checksum with every size of block.
func (l *Layout) extentsInBlock() int64 { return l.blockSize/extentEntrySize - 1 }

// writeExtentTree builds the tree from its leaves up, and puts its root in root.
// At each level, an entry is an extent or else the one block of a node below.
func (w *metadataWriter) writeExtentTree(in *inode, root []byte) {
	entries := slices.Collect(w.extentsOf(in))
	room, slot, depth := int(w.extentsInBlock()), in.firstMapSlot, 0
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

func putExtentNode(node []byte, entries []extent, room, depth int) {
	put(node, &extentHeader{Magic: extentMagic, Entries: uint16(len(entries)), Max: uint16(room), Depth: uint16(depth)})
	for i, e := range entries {
		to := node[(1+i)*extentEntrySize:]
		if depth == 0 {
			put(to, &extentLeaf{Block: uint32(e.logical), Len: uint16(e.length), StartLo: uint32(e.start)})
		} else {
			put(to, &extentIndex{Block: uint32(e.logical), LeafLo: uint32(e.start)})
		}
	}
}
