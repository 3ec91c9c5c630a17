package erofs

import (
	"bytes"
	"slices"
	"sort"
	"sync"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// A sourceImage is an image that was read, as a [tree.Store]. A content's reference is an index
// into files.
type sourceImage struct {
	file       *input.File
	hasPadding bool // the image has featureZeroPadding
	files      []*inodeData
	packed     *inodeData // the packed inode, or nil; its own mappings include no fragment
	buffers    sync.Pool  // of *[]byte, for pclusters

	// equal caches the results of equalPclusters. It maps a pclusterPair to whether the two pclusters have
	// the same bytes.
	equal sync.Map
}

// An inodeData is the content of an inode, as a [tree.Handle].
type inodeData struct {
	*sourceImage
	size     int64
	mappings []mapping
}

// A mapping says where a range of an inode's content is stored. The reader has checked its bounds.
type mapping struct {
	offset, length int64
	at             int64 // in the image, or in the packed inode
	stored         int32 // the size of the pcluster, if the range is compressed
	kind           mappingKind
	algorithm      uint8
	partial        bool // the pcluster holds more than this range
}

func (m *mapping) end() int64 { return m.offset + m.length }

type mappingKind uint8

const (
	mapHole mappingKind = iota
	mapPlain
	mapCompressed
	mapFragment
)

func (s *sourceImage) Open(ref, _ int64) (tree.Handle, error) { return s.files[ref], nil }

func (*inodeData) Close() error { return nil }

// mappingsFrom returns the mapping that holds offset, and all later mappings.
func (c *inodeData) mappingsFrom(offset int64) []mapping {
	first := sort.Search(len(c.mappings), func(i int) bool { return c.mappings[i].end() > offset })
	return c.mappings[first:]
}

func (c *inodeData) IsHole(offset int64, size int) bool {
	mappings := c.mappingsFrom(offset)
	return len(mappings) > 0 && mappings[0].kind == mapHole && offset+int64(size) <= mappings[0].end()
}

func (c *inodeData) ReadAt(p []byte, offset int64) (int, error) {
	if err := c.read(p, offset); err != nil {
		return 0, c.file.WrapError(err)
	}
	return len(p), nil
}

func (c *inodeData) read(p []byte, offset int64) error {
	if offset > c.size-int64(len(p)) {
		return input.ErrCutShort
	}
	for mappings := c.mappingsFrom(offset); len(p) > 0; mappings = mappings[1:] {
		within := offset - mappings[0].offset
		size := min(int64(len(p)), mappings[0].length-within)
		if err := c.readMapping(p[:size], &mappings[0], within); err != nil {
			return err
		}
		p = p[size:]
		offset += size
	}
	return nil
}

// readMapping fills p from the range of m. The offset counts from the start of that range.
func (s *sourceImage) readMapping(p []byte, m *mapping, offset int64) error {
	switch {
	case m.kind == mapHole:
		clear(p)
		return nil
	case m.kind == mapPlain:
		return s.file.Fill(p, m.at+offset)
	case m.kind == mapFragment:
		return s.packed.read(p, m.at+offset)
	case int64(len(p)) == m.length: // The whole extent is wanted, so the cache is not needed.
		return s.decompress(p, m)
	}
	data, err := s.file.Cached(m.cacheKey(), int(m.length), func() ([]byte, error) {
		data := make([]byte, m.length)
		return data, s.decompress(data, m)
	})
	if err == nil && int64(len(data)) != m.length {
		err = errIndex
	}
	if err == nil {
		copy(p, data[offset:])
	}
	return err
}

// cacheKey identifies the decompressed extent in the cache. Extents may use different lengths of
// one shared pcluster, so the key includes the length. A shared pcluster starts at a block, which
// is a multiple of 512 bytes. A pcluster at any other offset is inline, and its offset is enough.
func (m *mapping) cacheKey() int64 {
	if m.at%512 != 0 {
		return -m.at
	}
	return m.at/512<<24 | m.length // The length is at most maxExtent, and so fits into 24 bits.
}

// decompress fills p with the whole extent of a compressed mapping.
func (s *sourceImage) decompress(p []byte, m *mapping) error {
	buf, ok := s.buffers.Get().(*[]byte)
	if !ok {
		buf = new([]byte)
	}
	defer s.buffers.Put(buf)
	*buf = slices.Grow((*buf)[:0], int(m.stored))[:m.stored]
	if err := s.file.Fill(*buf, m.at); err != nil {
		return err
	}
	name := algorithms[m.algorithm].name
	if name == "lz4" && !s.hasPadding { // The padding is at the end, as it was before Linux 5.3.
		// The last argument, partial, lets other bytes follow the compressed bytes.
		return codec.DecompressCluster(name, p, *buf, true)
	}
	return codec.DecompressCluster(name, p, bytes.TrimLeft(*buf, "\x00"), m.partial)
}
