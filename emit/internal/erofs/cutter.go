package erofs

import (
	"fmt"
	"iter"

	"mogrify/emit/internal/codec"
)

// cutterVersion must change whenever a cutter or a fitter cuts otherwise, so
// that a warm cache still gives the bytes of a cold one.
const cutterVersion = 1

// A cutter is a compressor that cuts a segment into clusters, so the pool and the
// cache take it like any other. For each cluster it gives the bytes taken:32 and
// the size:32, and then that many bytes.
type cutter struct {
	fitter
	room    []byte
	longest int // of the extents
}

// A cluster is a piece of a segment.
type cluster struct {
	plain []byte
	// packed is empty if plain is stored as it is. Or else it takes fewer blocks,
	// unless plain is the last block's worth or less.
	packed []byte
}

const clusterHeaderSize = 8

// longestExtent is short, since a reader decompresses a whole extent to get at one byte.
// In an index, too, a distance must stay below blockCount.
func (w *writer) longestExtent() int { return max(4<<20, 7*w.Cluster) }

// cutterNeed returns the memory of a compressor, of its cluster and of the result of a try.
func (w *writer) cutterNeed() codec.Need {
	if w.Codec == nil {
		return codec.Need{}
	}
	size := w.Cluster
	if isFilled := !w.Codec.Portable && (w.Codec.Name == "lz4" || w.Codec.Name == "xz"); !isFilled {
		size += codec.Bound(min(w.longestExtent(), w.segmentSize()))
	}
	return w.Codec.Need().Plus(codec.Need{Heap: int64(size)})
}

func (w *writer) newCutter() (codec.Compressor, error) {
	if w.Codec == nil {
		return codec.NewStore()
	}
	f, err := newFitter(w.Codec)
	if err != nil {
		return nil, err
	}
	c := cutter{f, make([]byte, w.Cluster), w.longestExtent()}
	if w.Cache == nil {
		return c, nil
	}
	return w.Cache(c, fmt.Sprintf("%s erofs %d cluster %d", w.Codec.Identity(), cutterVersion, w.Cluster)), nil
}

func (c cutter) Compress(dst, src []byte) ([]byte, error) {
	dst = dst[:0]
	guess := 3 * len(c.room)
	for len(src) > 0 {
		size, taken, err := c.fit(c.room, src[:min(len(src), c.longest)], guess)
		if err != nil {
			return nil, err
		}
		saves := int(roundUp(int64(size), blockSize)) < taken
		isShortEnd := taken == len(src) && size < taken && taken <= blockSize
		if saves || isShortEnd {
			guess = int(min(int64(taken)*int64(len(c.room))/int64(size), int64(c.longest)))
		} else {
			// Little of it shrinks, but its end may be the start of what does.
			size, taken, guess = 0, min(len(src), int(roundUp(int64(len(c.room))*3/4, blockSize))), len(c.room)
		}
		dst = le.AppendUint32(le.AppendUint32(dst, uint32(taken)), uint32(size))
		dst = append(dst, c.room[:size]...)
		src = src[taken:]
	}
	return dst, nil
}

// clusters yields the clusters of a segment, given what a cutter made of it, if anything.
func clusters(segment, cut []byte) iter.Seq[cluster] {
	return func(yield func(cluster) bool) {
		if len(cut) == 0 {
			yield(cluster{plain: segment})
		}
		for len(cut) > 0 {
			taken, end := le.Uint32(cut), clusterHeaderSize+le.Uint32(cut[4:])
			if !yield(cluster{segment[:taken], cut[clusterHeaderSize:end]}) {
				return
			}
			segment, cut = segment[taken:], cut[end:]
		}
	}
}
