package erofs

import (
	"cmp"
	"slices"

	"mogrify/transform/tree"
)

// arrange lays out the front of the image, which has everything whose size is known before compression. It
// returns a [stream] for each inode that has blocks of its own, in the order in which those blocks are
// written.
func (w *writer) arrange() (streams []*stream) {
	var fragments []*inode
	for _, in := range w.files {
		switch {
		case in.isDuplicate:
		case w.isFragment(in):
			fragments = append(fragments, in)
		default:
			streams = append(streams, w.newStream(in))
		}
	}
	if fragments != nil {
		// The packed inode gets the highest priority among its fragments. That is the priority of the first
		// fragment, since w.files is sorted by descending priority.
		byPriority := func(s *stream, priority int16) int { return cmp.Compare(priority, s.priority) }
		i, _ := slices.BinarySearchFunc(streams, fragments[0].priority, byPriority)
		streams = slices.Insert(streams, i, w.packFragments(fragments))
	}
	for _, in := range w.inodes {
		w.placeInFront(in)
	}
	w.xattrs.place(&w.space)
	return streams
}

// placeInFront allocates an inode in the front of the image. It skips a regular file that is neither empty nor
// a fragment, since such an inode is placed when its content is written.
func (w *writer) placeInFront(in *inode) {
	switch {
	case in.fragmentAt >= 0:
		// A fragment has no blocks of its own. Its inode states a block count (in.union) anyway, since some
		// tools treat a file with 0 blocks as one large hole.
		in.layout, in.union = layoutCompressedFull, uint32(wholeBlocks(in.size))
		in.at = w.space.allocSlots(roundUp(in.length(), 8) + mapHeaderSize)
	case in.kind() != tree.File || in.size == 0:
		tail := in.size % blockSize
		if tail > 0 && in.length()+tail <= blockSize {
			in.layout = layoutFlatInline
		} else {
			tail = 0
		}
		in.at = w.space.allocSlots(in.length() + tail)
		if in.size > tail {
			in.union = uint32(w.space.allocBlocks(in.size-tail) >> blockLog)
		}
	}
}

// writeFront fills in what [writer.arrange] has placed, once all inodes have their nids.
func (w *writer) writeFront() {
	w.xattrs.write(&w.out)
	var content []byte
	for _, in := range w.inodes {
		switch {
		case in.fragmentAt >= 0:
			w.out.put(in.at, le.AppendUint64(padded(w.startRecord(in), 8), fragmentInodeBit|uint64(in.fragmentAt)))
			continue
		case in.kind() == tree.File && in.size > 0:
			continue // The inode was written together with its content.
		case in.kind() == tree.Dir:
			content = appendListing(content[:0], in.entries)
		case in.kind() == tree.Symlink:
			content = append(content[:0], in.node.Source...)
		default:
			content = content[:0]
		}
		inBlocks := len(content)
		if in.layout == layoutFlatInline {
			inBlocks &^= blockSize - 1
		}
		if inBlocks > 0 {
			w.out.put(int64(in.union)<<blockLog, content[:inBlocks])
		}
		w.out.put(in.at, append(w.startRecord(in), content[inBlocks:]...))
	}
}

// startRecord encodes an inode with its xattrs. The result is valid until the next call.
func (w *writer) startRecord(in *inode) []byte {
	w.record = appendXattrs(in.appendTo(slices.Grow(w.record[:0], blockSize)), in.xattrs)
	return w.record
}

// padded appends zeros to p up to a multiple of unit, which must be a power of two.
func padded(p []byte, unit int) []byte { return append(p, make([]byte, -len(p)&(unit-1))...) }
