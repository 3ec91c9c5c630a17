package squashfs

import "math"

// A listing is where a directory's entries are in the directory table.
type listing struct {
	at      tablePos
	size    uint32
	indexes []dirIndex
}

// A dirIndex lets a lookup in a large directory skip to the right block.
type dirIndex struct {
	at     tablePos // the position of a directory header in the directory table
	offset uint32   // the offset of that header within the listing
	name   string   // the name of the first entry after that header
}

// addListing appends the entries of dir to the directory table t. Their inodes must already be in the
// inode table. An entry stores its inode's position and number relative to a directory header. So a new
// header starts whenever an inode is in another metadata block, or its number differs from the header's
// number by more than an int16 can hold.
func (w *writer) addListing(t *table, dir *inode, inodes *table) listing {
	l := listing{at: t.pos()}
	nodes, children := dir.node.Children(), dir.dir.children
	entries, header := w.scratch, make([]byte, 0, 12) // A directory header has 12 bytes.
	for lastIndexOffset := uint32(0); len(children) > 0; {
		// An index is added once the listing has grown by a metadata block since the last index. The inode
		// counts its indexes in 16 bits.
		if l.size-lastIndexOffset >= metadataSize && len(l.indexes) < math.MaxUint16 {
			l.indexes = append(l.indexes, dirIndex{t.pos(), l.size, nodes[0].Name()})
			lastIndexOffset = l.size
		}
		first, count := children[0], 0
		entries = entries[:0]
		for ; count < min(len(children), maxDirCount) && len(entries) < metadataSize; count++ {
			in := children[count]
			delta := int64(in.number) - int64(first.number)
			if in.at.block != first.at.block || delta != int64(int16(delta)) {
				break
			}
			entries = appendDirEntry(entries, in.at.offset, int16(delta), inodeTypes[in.node.Kind], nodes[count].Name())
		}
		header = appendDirHeader(header[:0], count, inodes.start(first.at), first.number)
		t.add(header)
		t.add(entries)
		l.size += uint32(len(header) + len(entries))
		nodes, children = nodes[count:], children[count:]
	}
	w.scratch = entries
	return l
}
