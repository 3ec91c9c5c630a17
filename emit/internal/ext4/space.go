package ext4

import (
	"iter"
	"math"
	"sort"
)

// A space is the blocks that the groups' tables leave over. Counted from 0 in
// the order of the disk, they are called slots.
type space struct {
	runs  []run
	slots int64
}

// A run is a range of blocks between two tables.
type run struct {
	span
	firstSlot int64
}

// newSpace takes the tables in the order of the disk.
func newSpace(tables []span, blocks int64) space {
	var s space
	for i, table := range tables {
		end := blocks
		if i+1 < len(tables) {
			end = tables[i+1].start
		}
		if length := end - table.end(); length > 0 {
			s.runs = append(s.runs, run{span{table.end(), length}, s.slots})
			s.slots += length
		}
	}
	// A last run lies beyond the end, so that content can be measured although it does not fit.
	s.runs = append(s.runs, run{span{blocks, math.MaxInt64 / 2}, s.slots})
	return s
}

func (s *space) runOf(slot int64) int {
	return sort.Search(len(s.runs), func(i int) bool { return s.runs[i].firstSlot > slot }) - 1
}

// blockOf returns the block number of a slot.
func (s *space) blockOf(slot int64) int64 {
	r := s.runs[s.runOf(slot)]
	return r.start + slot - r.firstSlot
}

// blocksOf yields the ranges of blocks that count slots from first on stand for.
func (s *space) blocksOf(first, count int64) iter.Seq[span] {
	return func(yield func(span) bool) {
		slot, end := first, first+count
		for i := s.runOf(first); slot < end; i++ {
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

// An allocation has the slots that no inode records as its data or its map.
type allocation struct {
	resizeSlot    int64 // the double indirect block of the resize inode
	firstFileSlot int64
	usedSlots     int64 // all slots from here on are free
}

// allocate hands out the slots in the order that the package comment gives.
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
