package ext4

import (
	"slices"

	"mogrify/emit/internal/input"
)

// A mapReader turns the extent tree or the block map of one inode into extents.
type mapReader struct {
	*reader
	inode  *storedInode
	mapped *input.Extents
	next   int64 // The previous extent ended at this logical block, so the next may not start earlier.
	end    int64 // Logical blocks from here on lie past the inode's size.
}

// readMap returns where the data of an inode lies. Unwritten extents become holes.
func (r *reader) readMap(s *storedInode) (*input.Extents, error) {
	m := mapReader{reader: r, inode: s, mapped: &input.Extents{File: r.file}, end: divideUp(s.size, r.blockSize)}
	switch {
	case s.size == 0:
		return m.mapped, nil
	case s.Flags&extentsFlag == 0:
		return m.mapped, m.readBlockMap()
	}
	depth := le.Uint16(s.Block[extentDepthOffset:])
	if depth > maxExtentDepth {
		return nil, damageError("its extent tree")
	}
	return m.mapped, m.readExtentNode(s.Block[:], depth, false) // The root is not a block.
}

// add records that a range of the inode's logical blocks lies at the given physical block. It leaves out
// blocks past the inode's size.
func (m *mapReader) add(logical, physical, count int64) error {
	count = min(count, m.end-logical)
	if count <= 0 {
		return nil
	}
	if err := m.checkBlocks(physical, count); err != nil {
		return err
	}
	e := input.Extent{Logical: logical * m.blockSize, Physical: physical * m.blockSize, Size: count * m.blockSize}
	if !m.mapped.Append(e) { // The last extent was extended, which takes no more memory.
		return nil
	}
	const extentSize = 48 // the bytes of memory for an extent, doubled for the spare capacity of the list
	return m.image.Charge(extentSize)
}

// readExtentNode reads a node, which must have the given depth, and all nodes below it.
// The root lies in the inode rather than in a block, and has no checksum of its own.
func (m *mapReader) readExtentNode(node []byte, depth uint16, isBlock bool) error {
	h := extentHeader{
		Magic: le.Uint16(node), Entries: le.Uint16(node[2:]), Max: le.Uint16(node[4:]),
		Depth: le.Uint16(node[extentDepthOffset:]),
	}
	nodeSize := (1 + int(h.Max)) * extentEntrySize // The header is as large as one entry.
	if h.Magic != extentMagic || h.Depth != depth || h.Entries > h.Max || nodeSize > len(node) {
		return damageError("its extent tree")
	}
	// The checksum follows the entries. It always fits, because no block size is a multiple of the entry size.
	if isBlock && m.features.has(metadataCsum) && crc32c(m.inode.seed, node[:nodeSize]) != le.Uint32(node[nodeSize:]) {
		return checksumError("its extent tree")
	}
	for entry := range slices.Chunk(node[extentEntrySize:][:int(h.Entries)*extentEntrySize], extentEntrySize) {
		var err error
		if depth == 0 {
			err = m.readExtentLeaf(entry)
		} else {
			err = m.readExtentIndex(entry, depth)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (m *mapReader) readExtentIndex(entry []byte, depth uint16) error {
	index := extentIndex{LeafLo: le.Uint32(entry[4:]), LeafHi: le.Uint16(entry[8:])}
	child, err := m.claimBlock(int64(index.LeafHi)<<32 | int64(index.LeafLo))
	if err != nil {
		return err
	}
	return m.readExtentNode(child, depth-1, true) // Every node below the root is a block.
}

func (m *mapReader) readExtentLeaf(entry []byte) error {
	leaf := extentLeaf{
		Block:   le.Uint32(entry),
		Len:     le.Uint16(entry[4:]),
		StartHi: le.Uint16(entry[6:]),
		StartLo: le.Uint32(entry[8:]),
	}
	logical, count := int64(leaf.Block), int64(leaf.Len)
	if count == 0 || logical < m.next {
		return damageError("its extent tree")
	}
	if count > maxExtentLength { // The extent is unwritten, and reads as a hole.
		// Len holds the real length plus maxExtentLength.
		m.next = logical + count - maxExtentLength
		return nil
	}
	m.next = logical + count
	return m.add(logical, int64(leaf.StartHi)<<32|int64(leaf.StartLo), count)
}

// readBlockMap follows the inode's direct pointers, each of which maps one block, and then its single, double
// and triple indirect pointer. A pointer is a block number in 4 bytes.
func (m *mapReader) readBlockMap() error {
	pointers := m.inode.Block[:]
	logical, blocksPerPointer := int64(0), int64(1)
	if err := m.readPointers(pointers[:4*directBlocks], logical, blocksPerPointer); err != nil {
		return err
	}
	logical += directBlocks
	for pointer := range slices.Chunk(pointers[4*directBlocks:], 4) {
		blocksPerPointer *= m.blockSize / 4
		if err := m.readPointers(pointer, logical, blocksPerPointer); err != nil {
			return err
		}
		logical += blocksPerPointer
	}
	return nil
}

// readPointers follows an array of block numbers. Each pointer maps blocksPerPointer logical blocks, and
// the first pointer's range starts at the given logical block.
func (m *mapReader) readPointers(pointers []byte, logical, blocksPerPointer int64) error {
	for ; len(pointers) > 0 && logical < m.end; pointers, logical = pointers[4:], logical+blocksPerPointer {
		var err error
		switch number := int64(le.Uint32(pointers)); {
		case number == 0: // This is a hole.
		case blocksPerPointer == 1:
			err = m.add(logical, number, 1)
		default:
			err = m.readIndirectBlock(number, logical, blocksPerPointer)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// readIndirectBlock follows the pointers in the block with the given number. Together they map covered
// logical blocks, starting at logical.
func (m *mapReader) readIndirectBlock(number, logical, covered int64) error {
	block, err := m.claimBlock(number)
	if err != nil {
		return err
	}
	return m.readPointers(block, logical, covered/(m.blockSize/4))
}
