package erofs

import (
	"hash/crc32"
	"iter"

	"mogrify/emit/internal/blocks"
	"mogrify/transform/tree"
)

// A segment is a part of a stream that is cut into clusters apart from the rest.
// It is what a worker compresses and what the cache holds. It starts at a
// multiple of the block size.
type segment struct {
	*stream
	offset    int64
	length    int
	fragments []*inode // that it holds, if the stream is the packed inode

	data, cut []byte // once it has been worked on
}

// segmentSize is large enough that few clusters end early.
func (w *writer) segmentSize() int {
	if w.Codec == nil {
		return 1 << 20
	}
	return min(max(64*w.Cluster, 1<<20), 8<<20)
}

// segments cuts the streams. A file's segments are of about one size, since a
// short last one would compress badly.
func (w *writer) segments(streams []*stream) iter.Seq[segment] {
	return func(yield func(segment) bool) {
		for _, s := range streams {
			if s.chunks != nil {
				if !w.chunkSegments(s, yield) {
					return
				}
				continue
			}
			for _, part := range s.parts {
				if !yield(part) {
					return
				}
			}
			step := int64(w.segmentSize())
			count := (s.size + step - 1) / step
			step = roundUp((s.size+count-1)/count, step/8)
			for offset := int64(0); offset < s.size && s.parts == nil; offset += step {
				if !yield(segment{stream: s, offset: offset, length: int(min(step, s.size-offset))}) {
					return
				}
			}
		}
	}
}

// pack joins the fragments as the packed inode.
func (w *writer) pack(fragments []*inode) *stream {
	w.features |= featureFragments
	w.packed = &inode{head: head{mode: uint16(tree.File)<<12 | 0o600, links: 1, time: w.epoch, extended: true}}
	s := &stream{inode: w.packed}
	for len(fragments) > 0 {
		part := segment{stream: s, offset: s.size, fragments: fragments[:nextCut(fragments, int64(w.segmentSize()))]}
		for _, in := range part.fragments {
			in.fragment = s.size
			for _, twin := range in.twins {
				twin.fragment = s.size
			}
			s.size += in.size
		}
		s.size = roundUp(s.size, blockSize)
		part.length = int(s.size - part.offset)
		s.parts = append(s.parts, part)
		fragments = fragments[len(part.fragments):]
	}
	return s
}

// nextCut returns how many fragments make a segment of up to most bytes. In its
// second half, it ends before the file whose name has the lowest hash. After a
// change the cuts thus soon fall where they did, and a cache still knows the rest.
func nextCut(fragments []*inode, most int64) (count int) {
	size, lowest := int64(0), uint32(0)
	for i, in := range fragments {
		overflows := size+in.size > most
		if size >= most/2 || overflows {
			hash := crc32.ChecksumIEEE([]byte(in.node.Parent().Name() + "/" + in.node.Name()))
			if count == 0 || hash < lowest {
				count, lowest = i, hash
			}
		}
		if overflows {
			return count
		}
		size += in.size
	}
	return len(fragments)
}

// read fills s.data.
func (s *segment) read() error {
	if s.fragments == nil {
		return blocks.FillFrom(s.node, s.data, s.offset)
	}
	rest := s.data
	for _, in := range s.fragments {
		if err := blocks.FillFrom(in.node, rest[:in.size], 0); err != nil {
			return err
		}
		rest = rest[in.size:]
	}
	clear(rest)
	return nil
}

// contentSize leaves out the padding after fragments.
func (s *segment) contentSize() int64 {
	if s.fragments == nil {
		return int64(s.length)
	}
	last := s.fragments[len(s.fragments)-1]
	return last.fragment + last.size - s.offset
}
