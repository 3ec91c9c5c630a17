package ext4

import (
	"cmp"
	"context"
)

const (
	bytesPerInode = 16384
	minInodeRatio = 1024
)

// chooseSize sets the geometry, and allocates the blocks as far as they are known.
func (l *Layout) chooseSize(ctx context.Context) error {
	o := &l.options
	given := o.Size / l.blockSize
	if o.Size != 0 && given < l.pinnedEnd() {
		return l.loaders[0].node.Errorf("%w", loaderError("so small a size"))
	}
	if o.Size != 0 {
		// The files are counted without holes. A hole frees at least as many blocks
		// as it adds to its file's extent tree. But it also moves the later files,
		// so the groups' tables may split other files than they do in this count.
		const marginPerGroup = 4
		if spare, ok := l.try(given, true); ok && spare >= marginPerGroup*l.groups {
			return nil
		}
	}
	if err := l.findHoles(ctx); err != nil {
		return err
	}
	if o.Size == 0 {
		least := max(l.neededInodes()*inodeSize/l.blockSize, l.pinnedEnd())
		return l.growToFit(least, o.Free != 0 || o.FreePercent != 0)
	}
	for _, roomy := range []bool{true, false} {
		if spare, ok := l.try(given, roomy); ok && spare >= 0 {
			return nil
		}
	}
	if err := l.growToFit(given+1, false); err != nil {
		return err
	}
	return &NoSpaceError{Size: o.Size, Needed: l.blocks * l.blockSize}
}

// growToFit finds the least size from that number of blocks on. The overhead
// grows with the size, so adding the blocks that are missing does not overshoot.
func (l *Layout) growToFit(blocks int64, roomy bool) error {
	for blocks <= maxBlocks(l.blockSize) && l.neededInodes() <= maxInodes {
		spare, ok := l.try(blocks, roomy)
		switch {
		case ok && spare >= 0 && l.blocks >= l.pinnedEnd():
			return nil
		case ok:
			blocks = max(l.blocks-spare, l.nextUsefulSize(blocks))
		default:
			blocks += 1 + blocks>>16 // in steps that stay few for a very large filesystem
		}
	}
	return tooLargeError(l.blockSize)
}

// pinnedEnd returns the block after the last one that is pinned, or 0.
func (l *Layout) pinnedEnd() int64 {
	if len(l.pinned) == 0 {
		return 0
	}
	return l.pinned[len(l.pinned)-1].end()
}

func (l *Layout) neededInodes() int64 { return int64(len(l.inodes)) + l.options.FreeInodes }

// try lays the filesystem out in that many blocks, and returns how many more are
// free than the options ask for. It fails if they cannot hold the groups' tables.
//
// A roomy filesystem has a quarter more inodes than the tree. Even one that is not
// has inodes in proportion to its size, since growing it adds more at that rate.
// A ratio that is given holds as long as it leaves enough inodes for the tree.
func (l *Layout) try(blocks int64, roomy bool) (spare int64, ok bool) {
	o := &l.options
	inodes := blocks * l.blockSize / cmp.Or(o.InodeRatio, bytesPerInode)
	keepsRatio := o.InodeRatio != 0 && inodes >= l.neededInodes()
	inodes = max(inodes, l.neededInodes())
	if roomy && !keepsRatio {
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

// treeInodes returns the number of the tree's own inodes.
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

// tooSmallForJournal reports whether the default journal is left out, as mke2fs
// does. The least size has its journal, since such a filesystem is meant to grow.
func (l *Layout) tooSmallForJournal(blocks int64) bool {
	return l.options.Size != 0 && l.options.Journal == 0 && blocks < 2*minJournalBlocks
}
