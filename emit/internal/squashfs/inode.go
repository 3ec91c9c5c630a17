package squashfs

import (
	"cmp"
	"math"
	"slices"

	"mogrify/emit/internal/devnum"
	"mogrify/transform/tree"
)

// buildInodes makes the inode and directory tables. Each points into the other
// by compressed offsets, so their blocks cannot all be compressed at once. But
// a whole level of directories can: its listings need only the inodes below.
func (w *writer) buildInodes() (inodes, listings *table) {
	inodes, listings = w.newTable(w.PlainInodes), w.newTable(w.PlainInodes)
	var buf []byte
	for i := range w.inodes {
		if in := &w.inodes[i]; in.dir == nil {
			in.at, buf = inodes.mark(), in.encode(buf[:0])
			inodes.add(buf)
		}
	}
	for _, level := range slices.Backward(w.levels) {
		lists := make([]listing, len(level))
		for i, in := range level {
			lists[i] = w.addListing(listings, in, inodes)
		}
		for i, in := range level {
			in.at, buf = inodes.mark(), in.encodeDir(buf[:0], &lists[i], listings)
			inodes.add(buf)
		}
	}
	return inodes, listings
}

func (in *inode) header(b []byte, extended bool) []byte {
	n := in.node
	return appendInodeHeader(b, inodeTypes[n.Kind]+bit[uint16](extended, extendedType), n.Mode, in.uid, in.gid, uint32(n.Time), in.number)
}

// encode appends any inode but a directory's.
func (in *inode) encode(b []byte) []byte {
	n, extended := in.node, in.xattrs != absent32
	if in.file != nil {
		return in.encodeFile(b)
	}
	b = words(in.header(b, extended), n.Links)
	if n.Kind == tree.Symlink {
		b = append(words(b, uint32(len(n.Source))), n.Source...)
	} else if n.Kind.IsDevice() {
		b = words(b, devnum.Encode(n.Major, n.Minor))
	}
	if extended {
		b = words(b, in.xattrs)
	}
	return b
}

func (in *inode) encodeFile(b []byte) []byte {
	f, links := in.file, in.node.Links
	if f.extent != nil && f.twin != nil {
		f = f.twin
	}
	var e extent
	if f.extent != nil {
		e = *cmp.Or(f.same, f.extent)
	}
	if in.xattrs == absent32 && links == 1 && e.sparse == 0 && e.start <= math.MaxUint32 && f.size <= math.MaxUint32 {
		b = words(in.header(b, false), uint32(e.start), f.fragment, f.offset, uint32(f.size))
	} else {
		b = le.AppendUint64(le.AppendUint64(le.AppendUint64(in.header(b, true), e.start), uint64(f.size)), e.sparse)
		b = words(b, links, f.fragment, f.offset, in.xattrs)
	}
	return words(b, e.blocks...)
}

func (in *inode) encodeDir(b []byte, l *listing, listings *table) []byte {
	links, size, block := in.node.Links, l.size+listingBias, listings.start(l.at)
	if in.xattrs == absent32 && l.indexes == nil && size <= math.MaxUint16 {
		return words(halves(words(in.header(b, false), block, links), uint16(size), l.at.offset), in.dir.parent)
	}
	b = words(in.header(b, true), links, size, block, in.dir.parent)
	b = words(halves(b, uint16(len(l.indexes)), l.at.offset), in.xattrs)
	for _, x := range l.indexes {
		b = appendDirIndex(b, x.offset, listings.start(x.at), x.name)
	}
	return b
}
