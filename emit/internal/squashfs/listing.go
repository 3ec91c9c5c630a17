package squashfs

import "math"

// A listing is where a directory's entries are in the directory table.
type listing struct {
	at      mark
	size    uint32
	indexes []dirIndex
}

// A dirIndex lets a lookup in a large directory skip to the right block.
type dirIndex struct {
	at     mark
	offset uint32 // within the listing
	name   string
}

// addListing appends the entries of dir, whose inodes are all placed, to t.
func (w *writer) addListing(t *table, dir *inode, inodes *table) listing {
	l := listing{at: t.mark()}
	nodes, children := dir.node.Children(), dir.dir.children
	entries, header := w.scratch, make([]byte, 0, 12)
	for indexed := uint32(0); len(children) > 0; {
		if l.size-indexed >= metaBlockSize && len(l.indexes) < math.MaxUint16 {
			l.indexes, indexed = append(l.indexes, dirIndex{t.mark(), l.size, nodes[0].Name()}), l.size
		}
		first, count := children[0], 0
		for entries = entries[:0]; count < min(len(children), maxRunEntries) && len(entries) < metaBlockSize; count++ {
			in := children[count]
			delta := int64(in.number) - int64(first.number)
			if in.at.block != first.at.block || delta != int64(int16(delta)) {
				break
			}
			entries = appendDirEntry(entries, in.at.offset, int16(delta), inodeTypes[in.node.Kind], nodes[count].Name())
		}
		header = appendRunHeader(header[:0], count, inodes.start(first.at), first.number)
		t.add(header)
		t.add(entries)
		l.size += uint32(len(header) + len(entries))
		nodes, children = nodes[count:], children[count:]
	}
	w.scratch = entries
	return l
}
