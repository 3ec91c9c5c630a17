package erofs

// A stream is an inode with blocks of its own, on its way into the image.
type stream struct {
	*inode
	parts []segment // of the packed inode

	// The most bytes that can follow the inode, and its index if it is compressed.
	flatRoom, clusterRoom int64

	start      int64 // of its blocks
	stored     int64 // bytes of content so far
	extents    []extent
	compressed bool // some extent is
}

// An extent is a piece of the content, and the blocks that hold it. A plain one
// of several blocks stands for that many extents.
type extent struct {
	length int64
	blocks uint32 // 0 if it is inline
	plain  bool
}

func (w *writer) newStream(in *inode) *stream {
	// Each twin has a copy of what is inline, and all must take less than a block.
	room := blockSize / int64(1+len(in.twins))
	s := &stream{inode: in, flatRoom: room, clusterRoom: room}
	for _, one := range s.owners() {
		s.flatRoom = min(s.flatRoom, blockSize-one.length())
		s.clusterRoom = min(s.clusterRoom, gapSize(indexEnd(&one.head)))
	}
	if !w.Kernel.reads(inlineClusters) {
		s.clusterRoom = 0
	}
	return s
}

func (s *stream) owners() []*inode { return append([]*inode{s.inode}, s.twins...) }

// store appends a segment to the image, and after the last one its inodes.
func (w *writer) store(s *segment) {
	if s.chunks != nil {
		w.storeChunks(s)
		return
	}
	if s.offset == 0 {
		s.start = w.space.end
	}
	var inline []byte
	for c := range clusters(s.data, s.cut) {
		s.stored += int64(len(c.plain))
		isLast := s.stored == s.size
		switch size := int64(len(c.packed)); {
		case size > 0 && isLast && size <= s.clusterRoom && s.gainsByInline(c):
			inline = c.packed
			s.add(extent{length: int64(len(c.plain))})
		case size > 0 && len(c.plain) > blockSize:
			w.out.put(w.space.blocks(size)+gapSize(size), c.packed)
			s.add(extent{length: int64(len(c.plain)), blocks: uint32(wholeBlocks(size))})
		default:
			inline = w.storePlain(s.stream, c.plain, isLast)
		}
	}
	w.Progress(s.contentSize())
	if s.stored == s.size {
		w.storeInodes(s.stream, inline)
	}
}

// gainsByInline is false if the file is smaller with no index at all.
func (s *stream) gainsByInline(c cluster) bool {
	tail := int64(len(c.plain))
	return s.compressed || tail > s.flatRoom || indexEnd(&s.head)+int64(len(c.packed)) < s.length()+tail
}

// storePlain returns what it leaves to be inline.
func (w *writer) storePlain(s *stream, data []byte, isLast bool) (inline []byte) {
	room := s.flatRoom
	if s.compressed {
		room = s.clusterRoom
	}
	if tail := len(data) % blockSize; isLast && int64(tail) <= room {
		data, inline = data[:len(data)-tail], data[len(data)-tail:]
	}
	if size := int64(len(data)); size > 0 {
		w.out.put(w.space.blocks(size), data)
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

func (w *writer) storeInodes(s *stream, inline []byte) {
	blocks := uint32((w.space.end - s.start) >> blockLog)
	for _, in := range s.owners() {
		switch {
		case s.compressed:
			in.layout, in.word = compactIndex, max(blocks, 1)
		case len(inline) > 0:
			in.layout, in.word = flatInline, uint32(s.start>>blockLog)
		default:
			in.layout, in.word = flat, uint32(s.start>>blockLog)
		}
		record := w.startRecord(in)
		if s.compressed {
			record = w.appendIndex(record, s, len(inline))
		}
		record = append(record, inline...)
		in.at = w.space.record(int64(len(record)))
		w.out.put(in.at, record)
	}
	if s.compressed && len(inline) > 0 {
		w.features |= featureTails
	}
	if s.compressed && s.twins != nil {
		w.features |= featureFragments
	}
	s.extents = nil
}
