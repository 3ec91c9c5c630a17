package disk

import (
	"math/bits"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/sparse"
)

// The offsets in this file are those of the kernel's Documentation/filesystems/ext4, of
// Microsoft's FAT specification, and of the superblocks of squashfs, EROFS and swap.

// usedRanges returns the bytes of a partition that matter to what it holds. Where that
// cannot be told, all of them do.
func usedRanges(f *input.File) []sparse.Range {
	var used rangeList
	head, err := f.Bytes(0, pageSize)
	switch {
	case err != nil:
	case string(head[:4]) == "hsqs":
		used.add(0, int64(le.Uint64(head[40:]))+pageSize)
	case le.Uint32(head[1024:]) == 0xe0f5e1e2:
		used.add(0, int64(le.Uint32(head[1024+36:]))<<min(head[1024+12], 16))
	case le.Uint16(head[1024+56:]) == 0xef53:
		used = usedByExt4(f, head[1024:])
	case string(head[pageSize-10:]) == "SWAPSPACE2":
		used.add(0, pageSize)
	case string(head[54:57]) == "FAT" || string(head[82:87]) == "FAT32":
		used = usedByFAT(f, head)
	}
	if merged := used.merged(f.Size); merged != nil {
		return merged
	}
	return []sparse.Range{{End: f.Size}}
}

// ext4Geometry has what it takes to find the block bitmaps. Sizes are in bytes.
type ext4Geometry struct {
	blockSize, clusterSize, inodeSize, descriptorSize int64
	firstBlock, blocksPerGroup, inodesPerGroup        int64
	groups, firstMetaGroup                            int64
	hasChecksums, hasSparseSuper                      bool
}

// readExt4Geometry returns nil if the bitmaps cannot be found or trusted.
func readExt4Geometry(sb []byte, size int64) *ext4Geometry {
	const (
		compatSparseSuper2                          = 0x200
		incompatRecover, incompatMetaBG, incompat64 = 0x4, 0x10, 0x80
		roSparseSuper, roChecksums, roBigalloc      = 0x1, 0x10 | 0x400, 0x200
	)
	field := func(offset int) int64 { return int64(le.Uint32(sb[offset:])) }
	compat, incompat, readOnly := field(92), field(96), field(100)
	g := &ext4Geometry{
		blockSize: 1024 << min(field(24), 6), inodeSize: max(int64(le.Uint16(sb[88:])), 128), descriptorSize: 32,
		firstBlock: field(20), blocksPerGroup: field(32), inodesPerGroup: field(40), firstMetaGroup: 1 << 32,
		hasChecksums: readOnly&roChecksums != 0, hasSparseSuper: readOnly&roSparseSuper != 0,
	}
	g.clusterSize = g.blockSize
	if readOnly&roBigalloc != 0 {
		g.clusterSize = 1024 << min(field(28), 20)
	}
	blocks := field(4)
	if incompat&incompat64 != 0 {
		blocks |= field(336) << 32
		g.descriptorSize = int64(le.Uint16(sb[254:]))
	}
	if incompat&incompatMetaBG != 0 {
		g.firstMetaGroup = field(260)
	}
	switch {
	case incompat&incompatRecover != 0 || incompat&incompatMetaBG != 0 && compat&compatSparseSuper2 != 0:
		return nil
	case g.descriptorSize < 32 || g.descriptorSize > g.blockSize || blocks <= g.firstBlock || blocks > size/g.blockSize:
		return nil
	case g.blocksPerGroup < 256 || g.blocksPerGroup*g.blockSize/g.clusterSize > 8*g.blockSize:
		return nil
	}
	g.groups = (blocks - g.firstBlock + g.blocksPerGroup - 1) / g.blocksPerGroup
	return g
}

func (g *ext4Geometry) hasSuperblock(group int64) bool {
	for _, base := range []int64{3, 5, 7} {
		power := int64(1)
		for power < group {
			power *= base
		}
		if power == group {
			return true
		}
	}
	return group == 0 || !g.hasSparseSuper
}

func (g *ext4Geometry) groupStart(group int64) int64 {
	return (g.firstBlock + group*g.blocksPerGroup) * g.blockSize
}

func (g *ext4Geometry) descriptorOffset(group int64) int64 {
	perBlock := g.blockSize / g.descriptorSize
	metaGroup := group / perBlock
	if metaGroup == 0 || metaGroup < g.firstMetaGroup {
		return max(2048, g.blockSize) + group*g.descriptorSize
	}
	offset := g.groupStart(metaGroup*perBlock) + group%perBlock*g.descriptorSize
	if g.hasSuperblock(metaGroup * perBlock) {
		offset += g.blockSize
	}
	return offset
}

// usedByExt4 returns the allocated blocks, less the parts of inode tables that were
// never used. It returns nil if it cannot tell.
func usedByExt4(f *input.File, sb []byte) rangeList {
	const blockUninit, maxRanges = 0x2, 2 << 20
	g := readExt4Geometry(sb, f.Size)
	if g == nil {
		return nil
	}
	if g.groups > maxRanges {
		return nil
	}
	var used, idle rangeList
	used.add(0, 2048)
	descriptor, bitmap := make([]byte, 64), make([]byte, g.blockSize)
	for group := range g.groups {
		if f.Fill(descriptor[:min(g.descriptorSize, 64)], g.descriptorOffset(group)) != nil {
			return nil
		}
		offsetAt := func(low int) int64 {
			return (int64(le.Uint32(descriptor[low:])) | int64(le.Uint32(descriptor[32+low:]))<<32) * g.blockSize
		}
		if g.hasChecksums {
			unused := int64(le.Uint16(descriptor[28:])) | int64(le.Uint16(descriptor[50:]))<<16
			inUse := max(g.inodesPerGroup-unused, 0)*g.inodeSize + g.blockSize - 1
			inUse -= inUse % g.blockSize
			idle.add(offsetAt(8)+inUse, max(g.inodesPerGroup*g.inodeSize-inUse, 0))
		}
		if g.hasChecksums && le.Uint16(descriptor[18:])&blockUninit != 0 {
			// Such a group has no bitmap, and holds at most a backup of the superblock and the descriptors.
			if g.hasSuperblock(group) {
				used.add(g.groupStart(group), 2*g.blockSize+min(g.groups*g.descriptorSize, g.blocksPerGroup*g.blockSize))
			}
			continue
		}
		if f.Fill(bitmap, offsetAt(0)) != nil || len(used) > maxRanges {
			return nil
		}
		for i, set := range bitmap[:g.blocksPerGroup*g.blockSize/g.clusterSize/8] {
			for ; set != 0; set &= set - 1 {
				used.add(g.groupStart(group)+int64(8*i+bits.TrailingZeros8(set))*g.clusterSize, g.clusterSize)
			}
		}
	}
	return subtract(used.merged(f.Size), idle.merged(f.Size))
}

// usedByFAT returns all before the first cluster, and the clusters that are not free.
// It returns nil if it cannot tell.
func usedByFAT(f *input.File, boot []byte) (used rangeList) {
	const maxFAT12, maxFAT16, maxFATSize = 4084, 65524, 64 << 20
	sector := int64(le.Uint16(boot[11:]))
	clusterSize, fatStart := sector*int64(boot[13]), sector*int64(le.Uint16(boot[14:]))
	size, fatSize := sector*int64(le.Uint16(boot[19:])), sector*int64(le.Uint16(boot[22:]))
	if size == 0 {
		size = sector * int64(le.Uint32(boot[32:]))
	}
	isFAT32 := fatSize == 0
	if isFAT32 {
		fatSize = sector * int64(le.Uint32(boot[36:]))
	}
	isMirrored := !isFAT32 || boot[40]&0x80 == 0
	if clusterSize == 0 || fatSize > maxFATSize || !isMirrored {
		return nil
	}
	rootSize := (32*int64(le.Uint16(boot[17:])) + sector - 1) / sector * sector
	dataStart := fatStart + int64(boot[16])*fatSize + rootSize
	clusters := (size - dataStart) / clusterSize
	width := int64(12)
	switch {
	case isFAT32:
		width = 32
	case clusters > maxFAT12:
		width = 16
	}
	fat, err := f.Bytes(fatStart, fatSize)
	if err != nil || (clusters+2)*width > 8*fatSize || !isFAT32 && clusters > maxFAT16 {
		return nil
	}
	fat = append(fat, 0, 0, 0) // The last entry is read as four bytes too.
	used.add(0, dataStart)
	for i := range clusters {
		bit := (i + 2) * width
		if le.Uint32(fat[bit/8:])>>(bit%8)&(1<<min(width, 28)-1) != 0 {
			used.add(dataStart+i*clusterSize, clusterSize)
		}
	}
	return used
}
