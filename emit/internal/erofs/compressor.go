package erofs

import (
	"fmt"
	"iter"

	"mogrify/emit/internal/codec"
)

// compressorVersion must change whenever a clusterCompressor or a fitter gives different output, so
// that a warm cache still gives the same bytes as a cold cache.
const compressorVersion = 1

// A clusterCompressor compresses a segment into pclusters. It is a [codec.Compressor], so the pool
// and the cache treat it like any other. For each pcluster, its output has a header of two
// little-endian uint32s and then the compressed bytes. The header holds the length of the extent
// and the compressed size. A size of 0 means that the extent stays plain, that is, uncompressed.
type clusterCompressor struct {
	fitter
	buf         []byte // as large as the largest pcluster
	extentLimit int    // in bytes, before compression
}

// A pcluster is one extent of a segment, before and after compression.
type pcluster struct {
	plain []byte
	// The field compressed is empty if the extent stays uncompressed. Otherwise it takes fewer blocks than
	// the field plain, unless the extent ends the segment and has at most one block.
	compressed []byte
}

// pclusterHeaderSize is the size of each header in a clusterCompressor's output. The headers are not
// written to the image.
const pclusterHeaderSize = 8

// extentLimit returns the length of the longest extent to write. Extents are kept short, since a
// reader decompresses a whole extent to get one byte. The index also counts the lclusters back to the
// start of an extent, and that count must stay below blockCountFlag: 2048 lclusters, or 8 MiB.
// Seven times the largest pcluster, of 1 MiB, is within that limit.
func (w *writer) extentLimit() int { return max(4<<20, 7*w.Cluster) }

// compressorNeed returns the memory of a clusterCompressor: the codec, one pcluster, and the output
// of one attempt of a searchFitter.
func (w *writer) compressorNeed() codec.MemoryNeed {
	if w.Codec == nil {
		return codec.MemoryNeed{}
	}
	size := w.Cluster
	usesLibraryFitter := !w.Codec.Portable && (w.Codec.Name == "lz4" || w.Codec.Name == "xz")
	if !usesLibraryFitter {
		size += codec.Bound(min(w.extentLimit(), w.segmentSize()))
	}
	return w.Codec.Need().Plus(codec.MemoryNeed{Heap: int64(size)})
}

func (w *writer) newCompressor() (codec.Compressor, error) {
	if w.Codec == nil {
		return codec.NewNoCompressor()
	}
	f, err := newFitter(w.Codec)
	if err != nil {
		return nil, err
	}
	c := clusterCompressor{f, make([]byte, w.Cluster), w.extentLimit()}
	if w.Cache == nil {
		return c, nil
	}
	return w.Cache(c, fmt.Sprintf("%s erofs %d cluster %d", w.Codec.Identity(), compressorVersion, w.Cluster)), nil
}

// Compress turns the segment src into pclusters, one after another. It uses the compression ratio of each
// pcluster to guess how many bytes will fit into the next pcluster.
func (c clusterCompressor) Compress(dst, src []byte) ([]byte, error) {
	dst = dst[:0]
	guess := 3 * len(c.buf) // The first guess is that the data shrinks to a third.
	for len(src) > 0 {
		size, taken, err := c.fit(c.buf, src[:min(len(src), c.extentLimit)], guess)
		if err != nil {
			return nil, err
		}
		saves := int(roundUp(int64(size), blockSize)) < taken
		// Compressing a last extent of at most one block saves no block, but the result may fit inline.
		isShortEnd := taken == len(src) && size < taken && taken <= blockSize
		if saves || isShortEnd {
			guess = int(min(int64(taken)*int64(len(c.buf))/int64(size), int64(c.extentLimit)))
		} else {
			// This data hardly shrinks, so it stays plain. Skip only about three quarters of a
			// pcluster, since data that does shrink may start near the end.
			size = 0
			taken = min(len(src), int(roundUp(int64(len(c.buf))*3/4, blockSize)))
			guess = len(c.buf)
		}
		dst = le.AppendUint32(le.AppendUint32(dst, uint32(taken)), uint32(size))
		dst = append(dst, c.buf[:size]...)
		src = src[taken:]
	}
	return dst, nil
}

// pclusters yields the pclusters of a segment, given the output of a clusterCompressor. If there is
// no output, the whole segment is plain.
func pclusters(segment, output []byte) iter.Seq[pcluster] {
	return func(yield func(pcluster) bool) {
		if len(output) == 0 {
			yield(pcluster{plain: segment})
		}
		for len(output) > 0 {
			taken, end := le.Uint32(output), pclusterHeaderSize+le.Uint32(output[4:])
			if !yield(pcluster{segment[:taken], output[pclusterHeaderSize:end]}) {
				return
			}
			segment, output = segment[taken:], output[end:]
		}
	}
}
