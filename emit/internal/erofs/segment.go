package erofs

import (
	"hash/crc32"
	"iter"
	"slices"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/sparse"
	"mogrify/transform/tree"
)

// A segment is a part of a [stream], the content of one inode, that is compressed independently of the
// rest. It is the unit that a worker compresses and that the cache holds. It starts at a multiple of the
// block size.
type segment struct {
	*stream
	offset    int64
	length    int
	fragments []*inode // the files in the segment, if the stream is the packed inode

	data, output []byte // set by the worker: the content, and the clusterCompressor's output
}

// segmentSize returns the size of the largest segment. The end of a segment cuts a pcluster short,
// so a segment holds many pclusters.
func (w *writer) segmentSize() int {
	if w.Codec == nil {
		return 1 << 20
	}
	return min(max(64*w.Cluster, 1<<20), 8<<20)
}

// segments yields the segments of all the streams, in order.
func (w *writer) segments(streams []*stream) iter.Seq[segment] {
	return func(yield func(segment) bool) {
		for _, s := range streams {
			for next := range w.segmentsOf(s) {
				if !yield(next) {
					return
				}
			}
		}
	}
}

func (w *writer) segmentsOf(s *stream) iter.Seq[segment] {
	step := int64(w.segmentSize())
	switch {
	case s.parts != nil: // This is the packed inode, which packFragments has already cut.
		return slices.Values(s.parts)
	case s.chunks == nil:
		// A short last segment would compress badly. So share the size out evenly, and round up to a multiple
		// of an eighth of the largest segment. That eighth is a whole number of blocks.
		count := (s.size + step - 1) / step
		return s.cut([]sparse.Range{{End: s.size}}, roundUp((s.size+count-1)/count, step/8))
	case len(s.chunks.stored) == 0:
		// The file is one hole. It gets an empty segment, since writing the last segment places the inode.
		return slices.Values([]segment{{stream: s}})
	}
	return s.cut(s.chunks.stored, step)
}

// cut divides each of the ranges of s into segments of up to step bytes.
func (s *stream) cut(ranges []sparse.Range, step int64) iter.Seq[segment] {
	return func(yield func(segment) bool) {
		for _, r := range ranges {
			for offset := r.Start; offset < r.End; offset += step {
				if !yield(segment{stream: s, offset: offset, length: int(min(step, r.End-offset))}) {
					return
				}
			}
		}
	}
}

// packFragments makes the packed inode, and gives each fragment its offset in that inode.
func (w *writer) packFragments(fragments []*inode) *stream {
	w.features |= featureFragments
	const mode = uint16(tree.File)<<12 | 0o600
	w.packed = &inode{diskInode: diskInode{mode: mode, links: 1, time: w.epoch, extended: true}}
	s := &stream{inode: w.packed}
	for len(fragments) > 0 {
		count := nextCut(fragments, int64(w.segmentSize()))
		part := segment{stream: s, offset: s.size, fragments: fragments[:count]}
		for _, in := range part.fragments {
			in.fragmentAt = s.size
			for _, duplicate := range in.duplicates {
				duplicate.fragmentAt = s.size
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

// nextCut returns how many fragments go into the next segment, of up to limit bytes. Among the
// files that would start in the segment's second half, the cut comes before the file whose name has
// the lowest hash. That file tends to win wherever the segment starts. So after a change, the cuts
// soon fall where they fell before, and the cache still has the later segments.
func nextCut(fragments []*inode, limit int64) (count int) {
	size, lowest := int64(0), uint32(0)
	for i, in := range fragments {
		overflows := size+in.size > limit
		if size >= limit/2 || overflows {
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
		return blocks.ReadFileAt(s.node, s.data, s.offset)
	}
	rest := s.data
	for _, in := range s.fragments {
		if err := blocks.ReadFileAt(in.node, rest[:in.size], 0); err != nil {
			return err
		}
		rest = rest[in.size:]
	}
	clear(rest)
	return nil
}

// contentSize returns the length of the segment without the padding after its fragments.
func (s *segment) contentSize() int64 {
	if s.fragments == nil {
		return int64(s.length)
	}
	last := s.fragments[len(s.fragments)-1]
	return last.fragmentAt + last.size - s.offset
}
