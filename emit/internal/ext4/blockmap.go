package ext4

import "slices"

// indirectLevels counts the single, the double and the triple indirect block of an inode.
const indirectLevels = 3

// countIndirectBlocks returns how many indirect blocks a block map needs for the logical
// blocks in spans. Each indirect block holds the given number of pointers.
//
// An indirect block covers an aligned range of pointers, pointers² or pointers³ logical blocks,
// and exists only if that range has data. So it is enough to count such ranges of each length.
func countIndirectBlocks(spans []span, pointers int64) (count int64) {
	reached := span{directBlocks, pointers} // the logical blocks below the single, double or triple indirect block
	for range indirectLevels {
		for covered := pointers; covered <= reached.length; covered *= pointers {
			count += countPartsInUse(spans, reached, covered)
		}
		reached = span{reached.end(), reached.length * pointers}
	}
	return count
}

// countPartsInUse cuts region into parts of the given length, and counts the parts that overlap a span.
func countPartsInUse(spans []span, region span, length int64) (count int64) {
	counted := int64(0) // the index of the first part that has not been counted yet
	for _, s := range spans {
		start := max(s.start, region.start) - region.start
		end := min(s.end(), region.end()) - region.start
		if start < end {
			first := max(start/length, counted)
			counted = divideUp(end, length)
			count += counted - first
		}
	}
	return count
}

// A blockMapper writes the indirect blocks of one inode. A pointer is a block number in 4 bytes.
type blockMapper struct {
	*metadataWriter
	rest []extent // the extents that are not completely mapped yet
	slot int64    // the place of the next indirect block; see [slotMap]
}

// writeBlockMap writes the indirect blocks of an inode, and puts the inode's own fifteen pointers in root.
func (w *metadataWriter) writeBlockMap(in *inode, root []byte) {
	m := blockMapper{w, slices.Collect(w.extentsOf(in)), in.firstMapSlot}
	logical := span{0, 1}
	for i := range directBlocks + indirectLevels {
		if i >= directBlocks {
			logical.length *= w.blockSize / 4
		}
		le.PutUint32(root[4*i:], uint32(m.pointerTo(logical)))
		logical.start += logical.length
	}
}

// pointerTo returns the block number that maps a range of logical blocks: a data block for
// a range of one block, a new indirect block for a longer range, or 0 for a hole. The calls must
// come in the order of the logical blocks.
func (m *blockMapper) pointerTo(logical span) int64 {
	for len(m.rest) > 0 && m.rest[0].logical+m.rest[0].length <= logical.start {
		m.rest = m.rest[1:]
	}
	if len(m.rest) == 0 || m.rest[0].logical >= logical.end() {
		return 0
	}
	if logical.length == 1 {
		return m.rest[0].start + logical.start - m.rest[0].logical
	}
	table, pointers := make([]byte, m.blockSize), m.blockSize/4
	each := logical.length / pointers
	for i := range pointers {
		le.PutUint32(table[4*i:], uint32(m.pointerTo(span{logical.start + i*each, each})))
	}
	number := m.blockOf(m.slot)
	m.slot++
	copy(m.maps.block(number), table)
	return number
}
