package ext4

import "slices"

// writeBitmaps writes the bitmaps of all groups, and returns the group descriptor table. Unused
// groups get bitmaps too, since e2fsprogs reads them when it works from a backup superblock.
func (w *metadataWriter) writeBitmaps() []byte {
	table := make([]byte, 0, w.gdtBlocks*w.blockSize)
	// A slot is a block that can be allocated (see allocate.go). Slots are allocated in order, so the free
	// blocks are the slots from w.usedSlots to the end.
	free := slices.Collect(w.blocksOf(w.usedSlots, w.slots-w.usedSlots))
	for group := range w.groups {
		for len(free) > 0 && free[0].end() <= w.groupStart(group) {
			free = free[1:]
		}
		places := w.tables[group]
		d := groupDescriptor{
			BlockBitmapLo: uint32(places.blockBitmap), InodeBitmapLo: uint32(places.inodeBitmap),
			InodeTableLo: uint32(places.inodeTable),
		}
		w.writeBlockBitmap(&d, group, free)
		w.writeInodeBitmap(&d, group)

		var whole [descSize64]byte
		put(whole[:], &d)
		encoded := whole[:w.descriptorSize()]
		if w.features.hasGroupChecksums() {
			sum := descriptorChecksum(w.features, w.uuid, w.seed, uint32(group), encoded)
			le.PutUint16(encoded[descChecksumOffset:], sum)
		}
		table = append(table, encoded...)
	}
	return table
}

// writeBlockBitmap writes a group's block bitmap, and fills in the related fields of d.
// The list freeSpans has the free blocks of this group and of the later groups.
func (w *metadataWriter) writeBlockBitmap(d *groupDescriptor, group int64, freeSpans []span) {
	blocks := w.groupSpan(group)
	var freeBits []span
	for _, s := range freeSpans {
		if s.start >= blocks.end() {
			break
		}
		start, end := max(s.start, blocks.start), min(s.end(), blocks.end())
		freeBits = append(freeBits, span{start - blocks.start, end - start})
		d.FreeBlocksCountLo += uint16(end - start)
	}

	// A group is unused if it holds nothing but its own metadata.
	metadataBlocks := w.superblockBlocks(group)
	if !w.features.has(flexBg) {
		metadataBlocks += w.tableBlocks()
	}
	isUnused := int64(d.FreeBlocksCountLo) == blocks.length-metadataBlocks
	// e2fsck requires the bitmap of the last group to be initialized.
	if isUnused && w.features.hasGroupChecksums() && group < w.groups-1 {
		d.Flags |= bgBlockUninit
	}
	sum := w.putBitmap(w.data.block(w.tables[group].blockBitmap), w.blocksPerGroup, freeBits)
	d.BlockBitmapCsumLo, d.BlockBitmapCsumHi = uint16(sum), uint16(sum>>16)
}

// writeInodeBitmap writes a group's inode bitmap, and fills in the related fields of d.
func (w *metadataWriter) writeInodeBitmap(d *groupDescriptor, group int64) {
	inodes := w.inodesOf(group)
	for _, in := range inodes {
		if in.dir != nil {
			d.UsedDirsCountLo++
		}
	}
	free := span{int64(len(inodes)), w.inodesPerGroup - int64(len(inodes))}
	d.FreeInodesCountLo = uint16(free.length)
	if w.features.hasGroupChecksums() {
		d.ItableUnusedLo = uint16(free.length)
		if len(inodes) == 0 {
			d.Flags |= bgInodeUninit
		}
		if free.length*inodeSize < w.blockSize { // Every block of the table has been written.
			d.Flags |= bgInodeZeroed
		}
	}
	// The two kinds of bitmap use different buffers, so that adjacent bitmaps of one kind join into one write.
	sum := w.putBitmap(w.table.block(w.tables[group].inodeBitmap), w.inodesPerGroup, []span{free})
	d.InodeBitmapCsumLo, d.InodeBitmapCsumHi = uint16(sum), uint16(sum>>16)
}

// putBitmap sets all bits of a block except the bits in freeBits. It returns the checksum
// of the first bitCount bits, or 0 without the feature metadata_csum.
func (w *metadataWriter) putBitmap(block []byte, bitCount int64, freeBits []span) uint32 {
	for i := range block {
		block[i] = 0xff
	}
	for _, s := range freeBits {
		for bit := s.start; bit < s.end(); {
			if wholeBytes := (s.end() - bit) / 8; bit%8 == 0 && wholeBytes > 0 {
				clear(block[bit/8:][:wholeBytes])
				bit += 8 * wholeBytes
			} else {
				block[bit/8] &^= 1 << (bit % 8)
				bit++
			}
		}
	}
	if !w.features.has(metadataCsum) {
		return 0
	}
	return crc32c(w.seed, block[:bitCount/8])
}
