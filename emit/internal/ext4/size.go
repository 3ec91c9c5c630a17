package ext4

import (
	"cmp"
	"context"
)

const (
	defaultInodeRatio = 16384 // the default of [Options.InodeRatio]
	minInodeRatio     = 1024
)

// chooseSize sets the geometry, and allocates the blocks. File data may be overestimated,
// in which case [Layout.WriteContents] frees the blocks that it does not need.
func (l *Layout) chooseSize(ctx context.Context) error {
	o := &l.options
	given := o.Size / l.blockSize
	if o.Size != 0 && given < l.pinnedEnd() {
		return l.loaders[0].node.Errorf("%w", loaderError("such a small size"))
	}
	if o.Size != 0 {
		// Try first with extra inodes and without reading the files, as if they had no holes. A hole frees at least
		// as many blocks as it adds to its file's extent tree. But a hole also moves the later
		// files, so the groups' tables may split other files than in this trial, and those
		// files may need more blocks for their extent trees. The margin covers those blocks.
		const marginPerGroup = 4
		if spare, ok := l.tryLayout(given, true); ok && spare >= marginPerGroup*l.groups {
			return nil
		}
	}
	if err := l.findHoles(ctx); err != nil {
		return err
	}
	if o.Size == 0 {
		least := max(l.neededInodes()*inodeSize/l.blockSize, l.pinnedEnd())
		// Extra inodes are of use only if there is free space too.
		return l.growToFit(least, o.Free != 0 || o.FreePercent != 0)
	}
	// The extra inodes are given up if the content fits only without them.
	for _, extraInodes := range []bool{true, false} {
		if spare, ok := l.tryLayout(given, extraInodes); ok && spare >= 0 {
			return nil
		}
	}
	// The content does not fit. Find the size that it needs without extra inodes, for the error.
	if err := l.growToFit(given+1, false); err != nil {
		return err
	}
	return &NoSpaceError{Size: o.Size, Needed: l.blocks * l.blockSize}
}

// growToFit finds the smallest size that fits, starting at the given number of blocks. The
// overhead grows with the size, so adding just the missing blocks does not overshoot.
// With extraInodes, [Layout.tryLayout] adds spare inodes to those that the tree needs.
func (l *Layout) growToFit(blocks int64, extraInodes bool) error {
	for blocks <= maxBlocks(l.blockSize) && l.neededInodes() <= maxInodes {
		spare, ok := l.tryLayout(blocks, extraInodes)
		switch {
		case ok && spare >= 0 && l.blocks >= l.pinnedEnd():
			return nil
		case ok:
			blocks = max(l.blocks-spare, l.nextUsefulSize(blocks))
		default:
			blocks += 1 + blocks>>16 // The step grows, so that a very large filesystem takes few trials.
		}
	}
	return tooLargeError(l.blockSize)
}

// pinnedEnd returns the block after the last pinned block, or 0 if none is pinned. The blocks of a boot loader
// file are pinned: they cannot move, because the boot code finds the file by its block numbers.
func (l *Layout) pinnedEnd() int64 {
	if len(l.pinned) == 0 {
		return 0
	}
	return l.pinned[len(l.pinned)-1].end()
}

func (l *Layout) neededInodes() int64 { return int64(len(l.inodes)) + l.options.FreeInodes }

// tryLayout lays the filesystem out in the given number of blocks. It returns how many blocks
// are free beyond what the options ask for, which is negative if the content does not fit.
// If the blocks cannot even hold the groups' tables, ok is false.
//
// The number of inodes is at least in proportion to the size, since growing the filesystem
// adds inodes at the same rate. With extraInodes, there are also at least a quarter more inodes than
// the tree has, unless the options give a ratio that leaves enough inodes.
func (l *Layout) tryLayout(blocks int64, extraInodes bool) (spare int64, ok bool) {
	o := &l.options
	inodes := blocks * l.blockSize / cmp.Or(o.InodeRatio, defaultInodeRatio)
	keepsRatio := o.InodeRatio != 0 && inodes >= l.neededInodes()
	inodes = max(inodes, l.neededInodes())
	if extraInodes && !keepsRatio {
		inTree := l.treeInodes()
		inodes = max(inodes, inTree+inTree/4+64)
	}
	features := o.Features
	if l.tooSmallForJournal(blocks) {
		features &^= hasJournal | orphanFile
	}
	l.geometry = newGeometry(features, l.blockSize, blocks, inodes, l.pinned)
	if l.geometry == nil {
		return 0, false
	}
	l.sizeSpecialFiles()
	l.allocate()
	wanted := max(divideUp(o.Free, l.blockSize), divideUp(l.blocks*int64(o.FreePercent), 100))
	return l.slots - l.usedSlots - wanted, true
}

// treeInodes returns the number of inodes in the tree, without a lost+found that the planner has added.
func (l *Layout) treeInodes() (count int64) {
	for _, in := range l.inodes {
		if in.node != nil {
			count++
		}
	}
	if l.inode(rootIno).node.Child(lostFound) == nil {
		count--
	}
	return count
}

// tooSmallForJournal reports whether the default journal is left out, as mke2fs does for a tiny
// filesystem. If the options give no size, the journal is always kept, since such a filesystem is
// meant to be grown later.
func (l *Layout) tooSmallForJournal(blocks int64) bool {
	return l.options.Size != 0 && l.options.Journal == 0 && blocks < 2*minJournalBlocks
}
