package ext4

import (
	"math"
	"math/bits"
)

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
		s.State = 0 // A backup is out of date after the first mount, so e2fsck must not trust it.
		if group == 0 {
			// With blocks of more than 1K, the boot area and the superblock share block 0.
			copy(encoded[:superblockOffset%w.blockSize], w.options.bootArea())
			encoded = encoded[superblockOffset%w.blockSize:]
			s.State = stateClean
		}
		put(encoded, s)
		if w.features.has(metadataCsum) {
			le.PutUint32(encoded[superChecksumOffset:], superblockChecksum(encoded))
		}
		for i := range w.gdtBlocks {
			copy(w.data.block(start+1+i), descriptors[i*w.blockSize:])
		}
	}
}

func (w *metadataWriter) superblock() *superblock {
	now := uint32(w.options.Time)
	logBlockSize := uint32(bits.TrailingZeros64(uint64(w.blockSize)) - 10)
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
	_ = w.options.Tuning.apply(s) // Options.Check has accepted these values.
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
		// JnlBlocks holds the 15 words of the journal inode's Block, and then the inode's size.
		for i := range iBlockSize / 4 {
			s.JnlBlocks[i] = le.Uint32(w.journal.Block[4*i:])
		}
		s.JnlBlocks[15], s.JnlBlocks[16] = w.journal.SizeHigh, w.journal.SizeLo
	}
	return s
}
