package squashfs

import (
	"cmp"
	"math"
	"slices"

	"mogrify/emit/internal/devnum"
	"mogrify/transform/tree"
)

// buildInodes makes the inode and directory tables. Each table points into the other by compressed
// offsets, which are known only when all earlier blocks are compressed. Building from the deepest
// level up breaks that cycle: the listings of a level need only the inodes below, and the level's
// inodes need only those listings. So the blocks of a whole level are compressed in parallel.
func (w *writer) buildInodes() (inodes, listings *table) {
	inodes, listings = w.newTable(w.PlainInodes), w.newTable(w.PlainInodes)
	var buf []byte
	for i := range w.inodes {
		if in := &w.inodes[i]; in.dir == nil {
			in.at = inodes.pos()
			buf = in.encode(buf[:0])
			inodes.add(buf)
		}
	}
	for _, level := range slices.Backward(w.levels) {
		lists := make([]listing, len(level))
		for i, in := range level {
			lists[i] = w.addListing(listings, in, inodes)
		}
		for i, in := range level {
			in.at = inodes.pos()
			buf = in.encodeDir(buf[:0], &lists[i], listings)
			inodes.add(buf)
		}
	}
	return inodes, listings
}

// header appends the fields with which every inode starts, for its basic or its extended type.
func (in *inode) header(b []byte, extended bool) []byte {
	n := in.node
	kind := inodeTypes[n.Kind] + valueIf[uint16](extended, extendedType)
	return appendInodeHeader(b, kind, n.Mode, in.uid, in.gid, uint32(n.Time), in.number)
}

// encode appends any inode but a directory's.
func (in *inode) encode(b []byte) []byte {
	n, extended := in.node, in.xattrs != invalidIndex
	if in.file != nil {
		return in.encodeFile(b)
	}
	b = appendUint32s(in.header(b, extended), n.Links)
	if n.Kind == tree.Symlink {
		b = append(appendUint32s(b, uint32(len(n.Source))), n.Source...)
	} else if n.Kind.IsDevice() {
		b = appendUint32s(b, devnum.Encode(n.Major, n.Minor))
	}
	if extended {
		b = appendUint32s(b, in.xattrs)
	}
	return b
}

// encodeFile appends the inode of a regular file, in the basic form if that can hold it. A duplicate
// points to the content of its original.
func (in *inode) encodeFile(b []byte) []byte {
	f, links := in.file, in.node.Links
	if f.isDuplicate() {
		f = f.duplicateOf
	}
	var list blockList
	if f.blockList != nil {
		list = *cmp.Or(f.sharedWith, f.blockList)
	}
	fits32 := list.start <= math.MaxUint32 && f.size <= math.MaxUint32
	if in.xattrs == invalidIndex && links == 1 && list.sparse == 0 && fits32 {
		b = appendUint32s(in.header(b, false), uint32(list.start), f.fragment, f.offset, uint32(f.size))
	} else {
		b = in.header(b, true)
		b = le.AppendUint64(b, list.start)
		b = le.AppendUint64(b, uint64(f.size))
		b = le.AppendUint64(b, list.sparse)
		b = appendUint32s(b, links, f.fragment, f.offset, in.xattrs)
	}
	return appendUint32s(b, list.blocks...)
}

// encodeDir appends the inode of a directory, in the basic form if that can hold it. The listing l says
// where the directory's entries are in dirTable.
func (in *inode) encodeDir(b []byte, l *listing, dirTable *table) []byte {
	links := in.node.Links
	size := l.size + dirSizeBias
	block := dirTable.start(l.at)
	if in.xattrs == invalidIndex && l.indexes == nil && size <= math.MaxUint16 {
		b = appendUint32s(in.header(b, false), block, links)
		b = appendUint16s(b, uint16(size), l.at.offset)
		return appendUint32s(b, in.dir.parent)
	}
	b = appendUint32s(in.header(b, true), links, size, block, in.dir.parent)
	b = appendUint16s(b, uint16(len(l.indexes)), l.at.offset)
	b = appendUint32s(b, in.xattrs)
	for _, x := range l.indexes {
		b = appendDirIndex(b, x.offset, dirTable.start(x.at), x.name)
	}
	return b
}
