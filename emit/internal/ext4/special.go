package ext4

import (
	"encoding/binary"

	"mogrify/transform/tree"
)

const (
	minJournalBlocks = 1024
	maxJournalBlocks = 10_240_000
)

// defaultJournalBlocks returns the size of the journal that mke2fs chooses for a filesystem of the given
// size. Both sizes are in blocks.
func defaultJournalBlocks(blocks int64) int64 {
	for _, step := range []struct{ below, journal int64 }{
		{32 << 10, 1 << 10}, {256 << 10, 4 << 10}, {512 << 10, 8 << 10}, {4 << 20, 16 << 10},
		{8 << 20, 32 << 10}, {16 << 20, 64 << 10}, {32 << 20, 128 << 10},
	} {
		if blocks < step.below {
			return step.journal
		}
	}
	return 256 << 10
}

// sizeSpecialFiles sets the sizes of the journal and the orphan file, which grow with the filesystem.
func (l *Layout) sizeSpecialFiles() {
	journal := divideUp(l.options.Journal, l.blockSize)
	if journal == 0 && l.features.has(hasJournal) {
		journal = defaultJournalBlocks(l.blocks)
	}
	l.inode(journalIno).setSize(journal*l.blockSize, l.blockSize)

	if l.features.has(orphanFile) {
		const least, most = 32, 512 // blocks, as with mke2fs
		const share = 4096          // The file gets 1/4096 of the filesystem's blocks.
		l.orphans.setSize(min(max(l.blocks/share, least), most)*l.blockSize, l.blockSize)
	} else if l.orphans != nil { // The inode was planned, but orphan_file has been dropped at this size.
		l.orphans.setSize(0, l.blockSize)
	}
}

// writeSpecialFiles writes the data of the inodes that have no name.
func (w *metadataWriter) writeSpecialFiles() {
	for _, q := range w.quotaFiles {
		w.writeData(q.inode, q.encode(w.quotaUsage(q.quotaKind)))
	}
	if w.features.has(hasJournal) {
		w.writeJournal()
	}
	if w.orphans != nil {
		w.writeOrphanFile()
	}
}

// writeJournal writes an empty journal. The log is zeroed, since recovery could otherwise
// mistake old contents of the disk for transactions.
func (w *metadataWriter) writeJournal() {
	in := w.inode(journalIno)
	header, _ := binary.Append(nil, binary.BigEndian, &journalSuperblock{ // A struct of fixed size cannot fail.
		Magic: journalMagic, BlockType: journalSuperblockV2, BlockSize: uint32(w.blockSize),
		MaxLen: uint32(in.dataBlocks()), First: 1, Sequence: 1, UUID: w.uuid, NrUsers: 1,
	})
	copy(w.dataBlock(in, 0), header)
	for blocks := range w.blocksOf(in.firstSlot+1, in.dataBlocks()-1) {
		w.data.zero(blocks)
	}
}

func (w *metadataWriter) writeOrphanFile() {
	in := w.orphans
	for i := range in.dataBlocks() {
		block := w.dataBlock(in, i)
		entries, tail := block[:len(block)-orphanTailSize], block[len(block)-orphanTailSize:]
		le.PutUint32(tail, orphanMagic) // The tail holds this magic number and then a checksum.
		if w.features.has(metadataCsum) {
			seed := crc32cUint64(w.inodeSeed(in), uint64(w.blockOf(in.firstSlot+i)))
			le.PutUint32(tail[4:], crc32c(seed, entries))
		}
	}
}

// resizeInodeSize returns the size of the resize inode, which reaches to the end of what its
// double indirect block covers.
func resizeInodeSize(blockSize int64) int64 {
	pointers := blockSize / 4 // how many 32-bit block numbers an indirect block holds
	return (directBlocks + pointers + pointers*pointers) * blockSize
}

// writeResizeInode fills in the resize inode, and writes the block map through which it owns the
// reserved GDT blocks. The reserved blocks of group 0 serve as its indirect blocks, and each of
// them lists its own backups in the other groups.
func (w *metadataWriter) writeResizeInode(d *diskInode) {
	var backups []int64 // for each group with a backup, its distance in blocks from group 0
	for group := int64(1); group < w.groups; group++ {
		if w.hasSuperblock(group) {
			backups = append(backups, group*w.blocksPerGroup)
		}
	}
	doubleIndirect := w.blockOf(w.resizeSlot)
	pointers := make([]byte, w.blockSize)
	for i := w.gdtBlocks; i < w.gdtBlocks+w.reservedGDTBlocks; i++ {
		reserved := w.firstDataBlock + 1 + i // The descriptors start one block after the superblock.
		// Linux expects the pointer to block i of the descriptors at index i, modulo the pointers in a block.
		le.PutUint32(pointers[4*i%w.blockSize:], uint32(reserved))
		list := w.maps.block(reserved)
		for j, distance := range backups {
			le.PutUint32(list[4*j:], uint32(reserved+distance))
		}
	}
	copy(w.maps.block(doubleIndirect), pointers)

	w.fillSpecialInode(d)
	// The inode owns its double indirect block, the reserved blocks and their backups.
	d.setSize(resizeInodeSize(w.blockSize), (1+w.reservedGDTBlocks*int64(1+len(backups)))*w.blockSize)
	le.PutUint32(d.Block[4*(directBlocks+1):], uint32(doubleIndirect)) // It follows the single indirect pointer.
}

// fillSpecialInode sets the fields that all special inodes in use have in common.
func (w *metadataWriter) fillSpecialInode(d *diskInode) {
	d.Mode, d.LinksCount = uint16(tree.File)<<12|0o600, 1
	w.setTimes(d, w.options.Time)
}
