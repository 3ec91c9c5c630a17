package ext4

import (
	"cmp"
	"slices"
)

// With flex_bg, the tables of 2^logGroupsPerFlex groups lie together. Such groups form a flexible group.
const logGroupsPerFlex = 4

// A geometry is the division of a filesystem into block groups, and the places
// of their tables.
type geometry struct {
	features       Features
	bytesPerBlock  int64
	blocks         int64
	firstDataBlock int64 // where group 0 starts
	groups         int64
	blocksPerGroup int64
	inodesPerGroup int64

	gdtBlocks         int64 // of the group descriptor table
	reservedGDTBlocks int64 // into which that table can grow
	inodeTableBlocks  int64 // of each group

	pinned   []span // the blocks of boot loaders, sorted; the tables avoid them
	tables   []groupTables
	metadata []span // the blocks of the tables and of the copies of the superblock
	slotMap
}

// groupTables holds the first block of each of a group's tables: its two bitmaps and its inode table.
type groupTables struct{ blockBitmap, inodeBitmap, inodeTable int64 }

// newGeometry divides the blocks into groups, and places their tables. It leaves out a last group
// that is too short for its own tables. It returns nil if the tables for the inodes do not fit.
func newGeometry(f Features, blockSize, blocks, inodes int64, pinned []span) *geometry {
	g := &geometry{features: f, bytesPerBlock: blockSize, firstDataBlock: superblockOffset / blockSize, pinned: pinned}
	if blocks <= g.firstDataBlock {
		return nil
	}
	bitsInBitmap := 8 * blockSize
	g.divide(blocks, bitsInBitmap, inodes)
	if last := g.groups - 1; last > 0 && !g.holdsItsTables(last) {
		g.divide(g.groupStart(last), bitsInBitmap, inodes)
	}
	if g.inodesPerGroup > bitsInBitmap { // The inodes need more groups, so the groups must be smaller.
		groups := divideUp(inodes, bitsInBitmap)
		g.divide(blocks, roundUp(divideUp(blocks-g.firstDataBlock, groups), 8), inodes)
	}
	if g.inodesPerGroup > bitsInBitmap || g.inodeCount() > maxInodes {
		return nil
	}
	if !g.holdsItsTables(0) || !g.holdsItsTables(g.groups-1) || !g.placeTables() {
		return nil
	}
	return g
}

// divide sets the number of groups and the sizes of their tables, for at least the given number of inodes.
func (g *geometry) divide(blocks, blocksPerGroup, inodes int64) {
	g.blocks, g.blocksPerGroup = blocks, blocksPerGroup
	g.groups = divideUp(blocks-g.firstDataBlock, blocksPerGroup)

	// The inodes of a group fill whole blocks of its table, and whole bytes of its bitmap.
	inodesPerBlock := g.bytesPerBlock / inodeSize
	g.inodesPerGroup = roundUp(divideUp(inodes, g.groups), max(inodesPerBlock, 8))
	g.inodeTableBlocks = g.inodesPerGroup / inodesPerBlock

	descriptorsPerBlock := g.bytesPerBlock / g.descriptorSize()
	g.gdtBlocks = divideUp(g.groups, descriptorsPerBlock)
	if g.features.has(resizeInode) {
		// As mke2fs does, reserve descriptors for 1,024 times as many blocks, but for fewer than 2^32 blocks.
		grownGroups := divideUp(min(blocks*1024, 1<<32-1)-g.firstDataBlock, blocksPerGroup)
		wanted := divideUp(grownGroups, descriptorsPerBlock) - g.gdtBlocks
		// The resize inode has one pointer of 4 bytes for each reserved block, and all of them lie in one block.
		// The reserved blocks also take at most an eighth of a group.
		g.reservedGDTBlocks = min(wanted, g.bytesPerBlock/4, blocksPerGroup/8)
	}
	// When an image is edited, its boot loader must stay in the same blocks. The input may have reserved fewer
	// GDT blocks than were chosen above, so reserve only as many as fit in front of the boot loader.
	for _, s := range g.pinned {
		group := (s.start - g.firstDataBlock) / blocksPerGroup
		if g.hasSuperblock(group) {
			room := s.start - g.groupStart(group) - 1 - g.gdtBlocks
			g.reservedGDTBlocks = min(g.reservedGDTBlocks, max(room, 0))
		}
	}
}

func (g *geometry) descriptorSize() int64 {
	if g.features.has(is64bit) {
		return descSize64
	}
	return descSize
}

func (g *geometry) inodeCount() int64 { return g.groups * g.inodesPerGroup }

func (g *geometry) groupStart(group int64) int64 { return g.firstDataBlock + group*g.blocksPerGroup }

func (g *geometry) groupSpan(group int64) span {
	start := g.groupStart(group)
	return span{start, min(g.blocksPerGroup, g.blocks-start)}
}

// hasSuperblock reports whether a group starts with a copy of the superblock and the descriptors.
func (g *geometry) hasSuperblock(group int64) bool {
	if group == 0 || !g.features.has(sparseSuper) {
		return true
	}
	// With sparse_super, the backups are in group 1 and in the groups whose numbers are powers of 3, 5 or 7.
	for _, base := range []int64{3, 5, 7} {
		power := int64(1)
		for power < group {
			power *= base
		}
		if power == group {
			return true
		}
	}
	return false
}

// superblockBlocks returns how many blocks of a group hold the superblock, the group
// descriptors and the reserved GDT blocks.
func (g *geometry) superblockBlocks(group int64) int64 {
	if !g.hasSuperblock(group) {
		return 0
	}
	return 1 + g.gdtBlocks + g.reservedGDTBlocks
}

// tableBlocks returns the blocks of one group's two bitmaps and inode table.
func (g *geometry) tableBlocks() int64 { return 2 + g.inodeTableBlocks }

func (g *geometry) holdsItsTables(group int64) bool {
	return g.groupSpan(group).length > g.superblockBlocks(group)+g.tableBlocks()
}

// nextUsefulSize returns the next number of blocks to try, after [newGeometry] has made g from askedBlocks.
// It skips the sizes at which the last group would still be too short to keep.
func (g *geometry) nextUsefulSize(askedBlocks int64) int64 {
	if g.blocks == askedBlocks {
		return askedBlocks + 1
	}
	// With one more group, each group has a smaller share of the inodes.
	smallerTable := g.inodeTableBlocks * g.groups / (g.groups + 1)
	return max(askedBlocks+1, g.blocks+g.superblockBlocks(g.groups)+smallerTable)
}

// placeTables puts the tables of each flexible group at the start of that flexible group. Without
// flex_bg, each group holds its own tables. It reports whether the tables fit.
func (g *geometry) placeTables() bool {
	var taken []span
	for group := range g.groups {
		if g.hasSuperblock(group) {
			taken = append(taken, span{g.groupStart(group), g.superblockBlocks(group)})
		}
	}
	next := int64(0)
	// take allocates a table at the next blocks that hold neither a superblock nor a boot loader.
	take := func(length int64) int64 {
		s := span{g.skipSuperblocks(next, length), length}
		for _, pinned := range g.pinned {
			if s.overlaps(pinned) {
				s.start = g.skipSuperblocks(pinned.end(), length)
			}
		}
		taken = append(taken, s)
		next = s.end()
		return s.start
	}
	groupsPerFlex := int64(1)
	if g.features.has(flexBg) {
		groupsPerFlex = 1 << logGroupsPerFlex
	}
	g.tables = make([]groupTables, g.groups)
	for first := int64(0); first < g.groups; first += groupsPerFlex {
		next = max(next, g.groupStart(first))
		tables := g.tables[first:min(first+groupsPerFlex, g.groups)]
		for i := range tables {
			tables[i].blockBitmap = take(1)
		}
		for i := range tables {
			tables[i].inodeBitmap = take(1)
		}
		for i := range tables {
			tables[i].inodeTable = take(g.inodeTableBlocks)
		}
	}
	g.metadata = taken
	taken = slices.Concat(taken, g.pinned)
	slices.SortFunc(taken, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	g.slotMap = newSlotMap(taken, g.blocks)
	return next <= g.blocks
}

// hasMisplacedTable reports whether pinned blocks have pushed a table out of its group, which only flex_bg allows.
func (g *geometry) hasMisplacedTable() bool {
	if g.features.has(flexBg) {
		return false
	}
	for group, tables := range g.tables {
		if tables.inodeTable+g.inodeTableBlocks > g.groupSpan(int64(group)).end() {
			return true
		}
	}
	return false
}

// canPin reports whether pinned blocks lie within the filesystem and overlap no table.
func (g *geometry) canPin(pinned span) bool {
	return pinned.end() <= g.blocks && !slices.ContainsFunc(g.metadata, pinned.overlaps)
}

// skipSuperblocks returns the first block, at or after start, at which a table of the given length overlaps no
// copy of the superblock or the descriptors. The table must fit in a group beside such a copy.
func (g *geometry) skipSuperblocks(start, length int64) int64 {
	group := (start - g.firstDataBlock) / g.blocksPerGroup
	start = max(start, g.groupStart(group)+g.superblockBlocks(group))
	if next := group + 1; start+length > g.groupStart(next) && g.hasSuperblock(next) {
		return g.groupStart(next) + g.superblockBlocks(next)
	}
	return start
}
