package erofs

// A stream is the state of writing the content of an inode that has blocks of its own.
type stream struct {
	*inode
	parts []segment // the segments of the packed inode; nil for any other inode

	// These are the most bytes that can be inline: after the inode if it is flat, and after its
	// index if it is compressed.
	flatRoom, pclusterRoom int64

	start      int64 // the offset of its first block
	done       int64 // the bytes of content written so far
	extents    []extent
	compressed bool // at least one extent is compressed
}

// An extent is a range of the content, and the blocks that hold it. A plain extent of several
// blocks is split for the index; see [stream.splitExtents].
type extent struct {
	length int64
	blocks uint32 // 0 if it is inline
	plain  bool
}

// newStream returns the stream for a file, and works out how many of its bytes can be inline.
func (w *writer) newStream(in *inode) *stream {
	// Each duplicate has its own copy of the inline data, and the copies together must fit in a
	// block.
	room := blockSize / int64(1+len(in.duplicates))
	s := &stream{inode: in, flatRoom: room, pclusterRoom: room}
	for _, owner := range s.owners() {
		s.flatRoom = min(s.flatRoom, blockSize-owner.length())
		s.pclusterRoom = min(s.pclusterRoom, gapSize(indexEnd(&owner.diskInode)))
	}
	if !w.Kernel.atLeast(ztailpackingSince) {
		s.pclusterRoom = 0
	}
	return s
}

// owners returns the inodes that share the stream's blocks.
func (s *stream) owners() []*inode { return append([]*inode{s.inode}, s.duplicates...) }

// writeSegment appends a segment to the image. After a stream's last segment, it writes the inodes.
func (w *writer) writeSegment(s *segment) {
	if s.chunks != nil {
		w.writeChunks(s)
		return
	}
	if s.offset == 0 {
		s.start = w.space.end
	}
	var inline []byte
	for c := range pclusters(s.data, s.output) {
		s.done += int64(len(c.plain))
		isLast := s.done == s.size
		switch size := int64(len(c.compressed)); {
		case size > 0 && isLast && size <= s.pclusterRoom && s.gainsByInline(c):
			inline = c.compressed
			s.add(extent{length: int64(len(c.plain))})
		case size > 0 && len(c.plain) > blockSize: // Compression saves no block if the data fits in one anyway.
			// The compressed bytes go at the end of the pcluster; see featureZeroPadding.
			w.out.put(w.space.allocBlocks(size)+gapSize(size), c.compressed)
			s.add(extent{length: int64(len(c.plain)), blocks: uint32(wholeBlocks(size))})
		default:
			inline = w.writePlain(s.stream, c.plain, isLast)
		}
	}
	w.Progress(s.contentSize())
	if s.done == s.size {
		w.writeInodes(s.stream, inline)
	}
}

// gainsByInline reports whether to inline the last pcluster in compressed form. It returns false if the
// file would be no larger in a flat layout, which is uncompressed and needs no index.
func (s *stream) gainsByInline(c pcluster) bool {
	tail := int64(len(c.plain))
	// The last test compares the sizes of the inode with its inline data: first compressed, and then flat.
	return s.compressed || tail > s.flatRoom || indexEnd(&s.diskInode)+int64(len(c.compressed)) < s.length()+tail
}

// writePlain appends data to the image uncompressed. If data ends the stream and its partial last block can be
// inline, writePlain returns those bytes instead of writing them.
func (w *writer) writePlain(s *stream, data []byte, isLast bool) (inline []byte) {
	room := s.flatRoom
	if s.compressed {
		room = s.pclusterRoom
	}
	if tail := len(data) % blockSize; isLast && int64(tail) <= room {
		data, inline = data[:len(data)-tail], data[len(data)-tail:]
	}
	if size := int64(len(data)); size > 0 {
		w.out.put(w.space.allocBlocks(size), data)
		s.add(extent{length: size, blocks: uint32(wholeBlocks(size)), plain: true})
	}
	if len(inline) > 0 {
		s.add(extent{length: int64(len(inline)), plain: true})
	}
	return inline
}

func (s *stream) add(e extent) {
	s.compressed = s.compressed || !e.plain
	s.extents = append(s.extents, e)
}

// writeInodes places and writes the inodes of a finished stream, each with its index and inline
// data. An inode's field union gets the count of blocks if the stream is compressed, and otherwise
// the number of the first block.
func (w *writer) writeInodes(s *stream, inline []byte) {
	blocks := uint32((w.space.end - s.start) >> blockLog)
	for _, in := range s.owners() {
		switch {
		case s.compressed:
			// The count of blocks is never 0, since some tools take a file with no blocks for a hole.
			in.layout, in.union = layoutCompressedCompact, max(blocks, 1)
		case len(inline) > 0:
			in.layout, in.union = layoutFlatInline, uint32(s.start>>blockLog)
		default:
			in.layout, in.union = layoutFlatPlain, uint32(s.start>>blockLog)
		}
		record := w.startRecord(in)
		if s.compressed {
			record = w.appendIndex(record, s, len(inline))
		}
		record = append(record, inline...)
		in.at = w.space.allocSlots(int64(len(record)))
		w.out.put(in.at, record)
	}
	if s.compressed && len(inline) > 0 {
		w.features |= featureZtailpacking
	}
	if s.compressed && s.duplicates != nil { // The same feature bit also allows files to share pclusters.
		w.features |= featureFragments
	}
	s.extents = nil
}
