package ext4

import (
	"math"
	"math/bits"
	"slices"
)

// writeBitmaps returns the group descriptor table. It writes the bitmaps of unused
// groups too, since e2fsprogs reads those when it works from a backup superblock.
func (w *metadataWriter) writeBitmaps() []byte {
	table := make([]byte, 0, w.gdtBlocks*w.blockSize)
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

// writeBlockBitmap takes the free blocks from this group on.
func (w *metadataWriter) writeBlockBitmap(d *groupDescriptor, group int64, free []span) {
	blocks := w.groupSpan(group)
	var freeBits []span
	for _, s := range free {
		if s.start >= blocks.end() {
			break
		}
		start, end := max(s.start, blocks.start), min(s.end(), blocks.end())
		freeBits = append(freeBits, span{start - blocks.start, end - start})
		d.FreeBlocksCountLo += uint16(end - start)
	}

	fixed := w.superblockBlocks(group)
	if !w.features.has(flexBg) {
		fixed += w.tableBlocks()
	}
	isUnused := int64(d.FreeBlocksCountLo) == blocks.length-fixed
	if isUnused && w.features.hasGroupChecksums() && group < w.groups-1 { // e2fsck wants the last group's bitmap
		d.Flags |= bgBlockUninit
	}
	sum := w.putBitmap(w.data.block(w.tables[group].blockBitmap), w.blocksPerGroup, freeBits)
	d.BlockBitmapCsumLo, d.BlockBitmapCsumHi = uint16(sum), uint16(sum>>16)
}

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
		if free.length*inodeSize < w.blockSize { // every block of the table has been written
			d.Flags |= bgInodeZeroed
		}
	}
	sum := w.putBitmap(w.table.block(w.tables[group].inodeBitmap), w.inodesPerGroup, []span{free})
	d.InodeBitmapCsumLo, d.InodeBitmapCsumHi = uint16(sum), uint16(sum>>16)
}

// putBitmap sets all bits of a block but the free ones. It returns the checksum
// of the first count bits, or 0 if the filesystem has none.
func (w *metadataWriter) putBitmap(block []byte, count int64, free []span) uint32 {
	for i := range block {
		block[i] = 0xff
	}
	for _, s := range free {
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
	return crc32c(w.seed, block[:count/8])
}

// writeSuperblocks writes the superblock and the group descriptors, with their backups.
func (w *metadataWriter) writeSuperblocks(descriptors []byte) {
	if w.firstDataBlock > 0 { // The boot area has a block of its own.
		copy(w.data.block(0), w.options.bootArea())
	}
	s := w.superblock()
	for group := range w.groups {
		if !w.hasSuperblock(group) {
			continue
		}
		start := w.groupStart(group)
		encoded := w.data.block(start)
		s.BlockGroupNr = uint16(min(group, math.MaxUint16))
		s.State = 0 // a backup is out of date after the first mount, so e2fsck must not trust it
		if group == 0 {
			copy(encoded[:superblockOffset%w.blockSize], w.options.bootArea())
			encoded = encoded[superblockOffset%w.blockSize:]
			s.State = stateClean
		}
		put(encoded, s)
		if w.features.has(metadataCsum) {
			le.PutUint32(encoded[superblockSize-4:], crc32c(^uint32(0), encoded[:superblockSize-4]))
		}
		for i := range w.gdtBlocks {
			copy(w.data.block(start+1+i), descriptors[i*w.blockSize:])
		}
	}
}

func (w *metadataWriter) superblock() *superblock {
	now, logBlockSize := uint32(w.options.Time), uint32(bits.TrailingZeros64(uint64(w.blockSize))-10)
	s := &superblock{
		Magic: superMagic, RevLevel: dynamicRev, UUID: w.uuid,
		Wtime: now, Lastcheck: now, MkfsTime: now,

		InodesCount:       uint32(w.inodeCount()),
		FreeInodesCount:   uint32(w.inodeCount() - int64(len(w.inodes))),
		BlocksCountLo:     uint32(w.blocks),
		FreeBlocksCountLo: uint32(w.slots - w.usedSlots),
		FirstDataBlock:    uint32(w.firstDataBlock),
		LogBlockSize:      logBlockSize,
		LogClusterSize:    logBlockSize,
		BlocksPerGroup:    uint32(w.blocksPerGroup),
		ClustersPerGroup:  uint32(w.blocksPerGroup),
		InodesPerGroup:    uint32(w.inodesPerGroup),
		ReservedGDTBlocks: uint16(w.reservedGDTBlocks),

		FirstIno: firstIno, InodeSize: inodeSize, MinExtraIsize: extraIsize, WantExtraIsize: extraIsize,
		HashSeed: w.options.HashSeed, DefHashVersion: hashHalfMD4, Flags: flagUnsignedHash,

		FeatureCompat:   w.features.field(compat),
		FeatureIncompat: w.features.field(incompat),
		FeatureROCompat: w.features.field(roCompat),
		UsrQuotaInum:    w.quotaInode(UserQuota),
		GrpQuotaInum:    w.quotaInode(GroupQuota),
		PrjQuotaInum:    w.quotaInode(ProjectQuota),
	}
	s.setDefaults()
	_ = w.options.Tuning.apply(s) // Options.Check has accepted it.
	copy(s.VolumeName[:], w.options.Label)
	if w.features.has(is64bit) {
		s.DescSize = descSize64
	}
	if w.features.has(flexBg) {
		s.LogGroupsPerFlex = logGroupsPerFlex
	}
	if w.features.has(metadataCsum) {
		s.ChecksumType = checksumCRC32C
	}
	if w.features.has(csumSeed) {
		s.ChecksumSeed = w.seed
	}
	if w.features.has(orphanFile) {
		s.OrphanFileInum = w.orphans.number
	}
	if w.features.has(hasJournal) {
		s.JournalInum, s.JnlBackupType = journalIno, jnlBackupBlocks
		for i := range iBlockSize / 4 {
			s.JnlBlocks[i] = le.Uint32(w.journal.Block[4*i:])
		}
		s.JnlBlocks[15], s.JnlBlocks[16] = w.journal.SizeHigh, w.journal.SizeLo
	}
	return s
}
