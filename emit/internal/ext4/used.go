package ext4

import (
	"context"
	"math/bits"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/sparse"
)

// maxUsedRanges is the most groups or ranges that [UsedRanges] handles, which bounds its time and its memory.
const maxUsedRanges = 2 << 20

// UsedRanges returns the bytes that the filesystem in f needs: its allocated blocks, less the
// parts of inode tables that were never used. It returns nil if the bitmaps cannot be trusted.
func UsedRanges(f *input.File) []sparse.Range {
	// No entries are read, so the image is only a placeholder, and its warnings are dropped.
	r, err := newReader(context.Background(), f, input.NewImage(0, nil, func(string) {}))
	if err != nil {
		return nil
	}
	u := &usedScanner{reader: r, blocksPerBit: 1}
	if r.features.has(bigalloc) {
		// A bit of a block bitmap stands for a cluster. The min keeps a damaged LogClusterSize from overflowing.
		u.blocksPerBit = 1024 << min(r.super.LogClusterSize, 20) / r.blockSize
	}
	blocksPerGroup := int64(r.super.BlocksPerGroup)
	u.groups = divideUp(r.blocks-int64(r.super.FirstDataBlock), blocksPerGroup)
	if u.groups < 1 || u.groups > maxUsedRanges || blocksPerGroup > 8*r.blockSize*u.blocksPerBit {
		return nil
	}
	u.used = []sparse.Range{{End: superblockOffset + superblockSize}}
	for group := range u.groups {
		if u.addGroup(group) != nil || len(u.used) > maxUsedRanges {
			return nil
		}
	}
	return sparse.Subtract(sparse.Merge(u.used, f.Size), sparse.Merge(u.unused, f.Size))
}

// A usedScanner is the state of [UsedRanges].
type usedScanner struct {
	*reader
	groups       int64
	blocksPerBit int64 // the number of blocks that one bit of a block bitmap stands for

	used   []sparse.Range
	unused []sparse.Range // the parts of inode tables that are allocated but never read
}

func (u *usedScanner) bytesOf(firstBlock, count int64) sparse.Range {
	return sparse.Range{Start: firstBlock * u.blockSize, End: (firstBlock + count) * u.blockSize}
}

func (u *usedScanner) add(firstBlock, count int64) {
	u.used = sparse.Append(u.used, u.bytesOf(firstBlock, count))
}

// addGroup adds the blocks of a group that are in use, and the group's tables.
func (u *usedScanner) addGroup(group int64) error {
	d, err := u.readDescriptor(group)
	if err != nil {
		return err
	}
	start := int64(u.super.FirstDataBlock) + group*int64(u.super.BlocksPerGroup)
	blockBitmap := joinHalves(d.BlockBitmapHi, d.BlockBitmapLo)
	// Without checksums, Linux trusts neither the flags of a group nor its count of unused inodes.
	if !u.features.hasGroupChecksums() {
		return u.addAllocated(start, blockBitmap)
	}

	// The block bitmaps may not mark the group's tables. With flex_bg, those tables can lie in another group
	// whose bitmap is not initialized.
	u.addTables(&d)
	if d.Flags&bgBlockUninit == 0 {
		u.add(blockBitmap, 1)
		return u.addAllocated(start, blockBitmap)
	}
	// The group's bitmap is not initialized. Such a group holds no data, but may have backups of the
	// superblock and of descriptors.
	switch {
	case u.hasSuperblock(group):
		const extraBlocks = 2 // the superblock, and the block of descriptors that may follow it with meta_bg
		backups := extraBlocks + divideUp(u.groups*u.descSize, u.blockSize)
		u.add(start, min(backups, int64(u.super.BlocksPerGroup)))
	case u.features.has(metaBg): // The group may start with a block of descriptors.
		u.add(start, 1)
	}
	return nil
}

// addTables adds the inode bitmap of a group and the part of its inode table that is in use. It records
// the rest of the table in u.unused.
func (u *usedScanner) addTables(d *groupDescriptor) {
	if d.Flags&bgInodeUninit == 0 {
		u.add(joinHalves(d.InodeBitmapHi, d.InodeBitmapLo), 1)
	}
	inodes := int64(u.super.InodesPerGroup)
	unusedInodes := int64(d.ItableUnusedHi)<<16 | int64(d.ItableUnusedLo)
	table := joinHalves(d.InodeTableHi, d.InodeTableLo)
	inUse := divideUp(max(inodes-unusedInodes, 0)*u.inodeSize, u.blockSize)
	u.add(table, inUse)
	u.unused = append(u.unused, u.bytesOf(table+inUse, inodes*u.inodeSize/u.blockSize-inUse))
}

// addAllocated adds the blocks that a bitmap marks in the group that begins at firstBlock.
func (u *usedScanner) addAllocated(firstBlock, bitmapBlock int64) error {
	bitmap, err := u.readBlock(bitmapBlock)
	if err != nil {
		return err
	}
	for i, set := range bitmap[:int64(u.super.BlocksPerGroup)/u.blocksPerBit/8] {
		for ; set != 0; set &= set - 1 { // Each round clears the lowest bit that is set.
			bit := int64(8*i + bits.TrailingZeros8(set))
			u.add(firstBlock+bit*u.blocksPerBit, u.blocksPerBit)
		}
	}
	return nil
}
