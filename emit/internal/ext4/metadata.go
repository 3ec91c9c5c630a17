package ext4

import (
	"context"
	"errors"
	"io"
	"slices"

	"mogrify/emit/internal/devnum"
	"mogrify/transform/tree"
)

// A metadataWriter writes everything except the data of the tree's files.
type metadataWriter struct {
	*Layout
	uuid [16]byte
	seed uint32 // of the checksums

	// Data blocks, map blocks and inode tables lie in different parts of the disk. Each part has its own buffer, so
	// that consecutive blocks join into large writes.
	data, maps, table *blockBuffer

	journal diskInode // kept for the superblock, which holds a copy of its map
}

// WriteMetadata completes the filesystem, after [Layout.WriteContents]. Offset 0
// of w is the start of the filesystem.
func (l *Layout) WriteMetadata(ctx context.Context, w io.WriterAt, uuid [16]byte) error {
	if !l.contentsWritten {
		return errors.New("the contents of an ext4 must be written before its metadata")
	}
	out := &errWriter{ctx: ctx, w: w}
	newBuffer := func() *blockBuffer { return &blockBuffer{out: out, blockSize: l.blockSize} }
	m := &metadataWriter{
		Layout: l, uuid: uuid, seed: seedOfUUID(uuid), data: newBuffer(), maps: newBuffer(), table: newBuffer(),
	}
	m.writeSpecialFiles()
	for _, in := range l.inodes {
		if in.dir != nil {
			m.writeDirectory(in)
		} else if in.node != nil && in.node.Kind == tree.Symlink && in.spans != nil {
			// The target is too long to lie in the inode.
			m.writeData(in, []byte(in.node.Source))
		}
	}
	for _, b := range l.xattrBlocks {
		m.writeXattrBlock(b)
	}
	for group := range l.groups {
		m.writeInodeTable(group)
	}
	descriptors := m.writeBitmaps()
	m.writeSuperblocks(descriptors)
	m.data.flush()
	m.maps.flush()
	m.table.flush()
	return out.err
}

// inodeSeed returns the seed of an inode's checksums. Every inode is written with generation 0.
func (w *metadataWriter) inodeSeed(in *inode) uint32 { return seedOfInode(w.seed, in.number, 0) }

// dataBlock returns the zeroed buffer for a logical block of an inode that has no holes. The caller may fill
// the buffer until the next block is requested from w.data.
func (w *metadataWriter) dataBlock(in *inode, logical int64) []byte {
	return w.data.block(w.blockOf(in.firstSlot + logical))
}

func (w *metadataWriter) writeData(in *inode, data []byte) {
	for i := range in.dataBlocks() {
		copy(w.dataBlock(in, i), data[i*w.blockSize:])
	}
}

// inodesOf returns the inodes of a group that are in use. They fill the start of its inode table.
func (l *Layout) inodesOf(group int64) []*inode {
	count := int64(len(l.inodes))
	return l.inodes[min(group*l.inodesPerGroup, count):min((group+1)*l.inodesPerGroup, count)]
}

func (w *metadataWriter) writeInodeTable(group int64) {
	rest := span{w.tables[group].inodeTable, w.inodeTableBlocks}
	for inodes := range slices.Chunk(w.inodesOf(group), int(w.blockSize/inodeSize)) {
		block := w.table.block(rest.start)
		for i, in := range inodes {
			w.putInode(block[i*inodeSize:][:inodeSize], in)
		}
		rest = span{rest.start + 1, rest.length - 1}
	}
	if !w.features.hasGroupChecksums() { // Without group checksums, e2fsck reads every inode.
		w.table.zero(rest)
	}
}

// putInode encodes an inode, and writes the blocks of its map.
func (w *metadataWriter) putInode(to []byte, in *inode) {
	d := diskInode{ExtraIsize: extraIsize}
	d.setSize(in.size, in.chargedBlocks()*w.blockSize)
	switch {
	case in.node != nil:
		w.fillInode(&d, in)
	case in.number == resizeIno && w.features.has(resizeInode):
		w.writeResizeInode(&d)
	case in.size > 0: // This is the journal, the orphan file or a quota file.
		w.fillSpecialInode(&d)
		w.writeMap(&d, in)
		if in.number == journalIno {
			w.journal = d
		} else if in != w.orphans { // The remaining special files are quota files.
			d.Flags |= immutableFlag
		}
	}
	put(to, &d)
	if in.xattrs != nil {
		le.PutUint32(to[inodeXattrOffset:], xattrMagic)
		// The hash that putXattrs returns is needed only in the header of a block.
		putXattrs(to[inodeXattrOffset+xattrMagicSize:], 0, in.xattrs)
	}
	if w.features.has(metadataCsum) {
		sum := crc32c(w.inodeSeed(in), to)
		le.PutUint16(to[inodeChecksumLoOffset:], uint16(sum))
		le.PutUint16(to[inodeChecksumHiOffset:], uint16(sum>>16))
	}
}

// fillInode fills in the inode of an entry of the tree, and writes the blocks of its map.
func (w *metadataWriter) fillInode(d *diskInode, in *inode) {
	n := in.node
	d.Mode = uint16(n.StatMode())
	d.UID, d.UIDHigh = uint16(n.UID), uint16(n.UID>>16)
	d.GID, d.GIDHigh = uint16(n.GID), uint16(n.GID>>16)
	w.setTimes(d, n.Time)
	d.Flags, d.Projid = in.flags, in.project
	d.LinksCount = uint16(in.links)
	if in.links > maxLinks { // With dir_nlink, a directory with too many links has a count of 1.
		d.LinksCount = 1
	}
	if in.xattrBlock != nil {
		d.FileACLLo = uint32(w.blockOf(in.xattrBlock.slot))
	}
	if in.dir != nil && in.dir.indexed {
		d.Flags |= indexFlag
	}
	switch {
	case n.Kind == tree.File || in.spans != nil:
		w.writeMap(d, in)
	case n.Kind == tree.Symlink:
		copy(d.Block[:], n.Source)
	case n.Kind.IsDevice() && n.Major < 256 && n.Minor < 256: // The old form has 8 bits for each number.
		le.PutUint32(d.Block[:], n.Major<<8|n.Minor)
	case n.Kind.IsDevice():
		le.PutUint32(d.Block[4:], devnum.Encode(n.Major, n.Minor))
	}
}

// writeMap writes an inode's extent tree or block map, and puts the top of it in d.Block.
func (w *metadataWriter) writeMap(d *diskInode, in *inode) {
	if w.features.has(extents) {
		d.Flags |= extentsFlag
		w.writeExtentTree(in, d.Block[:])
	} else {
		w.writeBlockMap(in, d.Block[:])
	}
}

// setTimes sets the time of modification, and sets atime, ctime and crtime to the filesystem's time.
func (w *metadataWriter) setTimes(d *diskInode, modified int64) {
	now := uint32(w.options.Time)
	d.Atime, d.Ctime, d.Crtime = now, now, now
	d.Mtime = uint32(modified)
	// Mtime is read as signed, and MtimeExtra counts the spans of 2^32 seconds that are added to it.
	d.MtimeExtra = uint32((modified - int64(int32(modified))) >> 32)
}

// setSize sets the size of the file, and the room that its blocks take on the disk. Both are in bytes.
func (d *diskInode) setSize(size, room int64) {
	d.SizeLo, d.SizeHigh = uint32(size), uint32(size>>32)
	sectors := room / sectorSize
	d.BlocksLo, d.BlocksHigh = uint32(sectors), uint16(sectors>>32)
}
