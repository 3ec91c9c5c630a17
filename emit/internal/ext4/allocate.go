package ext4

import (
	"iter"
	"math"
	"sort"
)

// Block allocation needs no free list and no search, because the filesystem is written once
// and nothing is ever freed. The superblocks, the group descriptors, the bitmaps and the inode
// tables, which this file calls tables for short, get their places from the geometry alone. The
// remaining blocks, numbered from 0 in the order of the disk, are called slots. Allocating is then
// advancing a counter, and a [slotMap] turns slots into block numbers. The slots are handed out in
// this order:
//
//  1. directories, the journal and the other metadata, whose sizes are known from planning;
//  2. the data of the files, in the order of their paths, without their blocks of zeros;
//  3. extent trees or indirect blocks.
//
// The order works because each part depends only on the parts before it. The place of a file
// depends only on the data before it, so the file can be written as soon as it has been read.
// The size of an extent tree depends on where the file has holes and where tables split it, so
// the trees come last, where their size can move no data. [Layout.allocate] can therefore run
// again after the contents are written, and arrives at the slots that the data already has.
//
// As a result, a file is contiguous unless it runs into a group's tables, and all free slots
// are at the end, so the bitmaps follow from the number of used slots. The layout depends on the
// bytes of the files, and not on how the host stores them. The one exception is the boot loader of an
// edited filesystem: the loader keeps its blocks, which are left out of the slots as the tables are.

// A slotMap translates slots to block numbers.
type slotMap struct {
	runs  []slotRun
	slots int64 // how many slots the filesystem has
}

// A slotRun is a range of blocks between two tables.
type slotRun struct {
	span
	firstSlot int64
}

// newSlotMap numbers the blocks between the tables, which must be sorted by their start.
func newSlotMap(tables []span, blocks int64) slotMap {
	var s slotMap
	for i, table := range tables {
		end := blocks
		if i+1 < len(tables) {
			end = tables[i+1].start
		}
		if length := end - table.end(); length > 0 {
			s.runs = append(s.runs, slotRun{span{table.end(), length}, s.slots})
			s.slots += length
		}
	}
	// An extra run lies beyond the end, so that content that does not fit can still be measured.
	s.runs = append(s.runs, slotRun{span{blocks, math.MaxInt64 / 2}, s.slots})
	return s
}

// runOf returns the index of the run that contains a slot.
func (s *slotMap) runOf(slot int64) int {
	return sort.Search(len(s.runs), func(i int) bool { return s.runs[i].firstSlot > slot }) - 1
}

// blockOf returns the block number of a slot.
func (s *slotMap) blockOf(slot int64) int64 {
	r := s.runs[s.runOf(slot)]
	return r.start + slot - r.firstSlot
}

// blocksOf yields the ranges of blocks for count slots, starting at firstSlot.
func (s *slotMap) blocksOf(firstSlot, count int64) iter.Seq[span] {
	return func(yield func(span) bool) {
		slot, end := firstSlot, firstSlot+count
		for i := s.runOf(firstSlot); slot < end; i++ {
			r := s.runs[i]
			skipped := slot - r.firstSlot
			part := span{r.start + skipped, min(r.length-skipped, end-slot)}
			if !yield(part) {
				return
			}
			slot += part.length
		}
	}
}

// An allocation holds the results of [Layout.allocate] that belong to no inode or xattr block.
type allocation struct {
	resizeSlot    int64 // the double indirect block of the resize inode
	firstFileSlot int64
	usedSlots     int64 // all slots from here on are free
}

// allocate hands out all slots anew, in the order that the top of this file explains.
func (l *Layout) allocate() {
	l.usedSlots = 0
	take := func(count int64) int64 {
		l.usedSlots += count
		return l.usedSlots - count
	}
	for _, in := range l.inodes {
		if !in.isFile() {
			in.firstSlot = take(in.dataBlocks())
		}
	}
	for _, b := range l.xattrBlocks {
		b.slot = take(1)
	}
	if l.features.has(resizeInode) {
		l.resizeSlot = take(1)
	}
	l.firstFileSlot = l.usedSlots
	for _, in := range l.files {
		in.firstSlot = take(in.dataBlocks())
	}
	for _, in := range l.inodes {
		in.mapBlocks = l.countMapBlocks(in)
		in.firstMapSlot = take(in.mapBlocks)
	}
}
