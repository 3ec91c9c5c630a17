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

// A store is the contents of an image that was read. A reference is a place in files.
type store struct {
	file       *input.File
	hasPadding bool
	files      []*content
	packed     *content  // nil if there is none; it has no fragments itself
	buffers    sync.Pool // of *[]byte, for clusters
	equal      sync.Map  // of clusterPair to bool
}

// A content is the bytes of an inode.
type content struct {
	*store
	size int64
	runs []run
}

// A run is a piece of a content, which lies within the image.
type run struct {
	offset, length int64
	at             int64 // in the image, or in the packed inode
	stored         int32 // the size of a compressed one's cluster
	kind           runKind
	algorithm      uint8
	partial        bool // the cluster holds more
}

type runKind uint8

const (
	hole runKind = iota
	plain
	compressed
	fragment
)

func (s *store) Open(ref, _ int64) (tree.Handle, error) { return s.files[ref], nil }

func (*content) Close() error { return nil }

// runsFrom returns the run that holds offset, and those after it.
func (c *content) runsFrom(offset int64) []run {
	return c.runs[sort.Search(len(c.runs), func(i int) bool { return c.runs[i].offset+c.runs[i].length > offset }):]
}

func (c *content) IsHole(offset int64, size int) bool {
	runs := c.runsFrom(offset)
	return len(runs) > 0 && runs[0].kind == hole && offset+int64(size) <= runs[0].offset+runs[0].length
}

func (c *content) ReadAt(p []byte, offset int64) (int, error) {
	if err := c.read(p, offset); err != nil {
		return 0, c.file.Explain(err)
	}
	return len(p), nil
}

func (c *content) read(p []byte, offset int64) error {
	if offset > c.size-int64(len(p)) {
		return input.ErrCutShort
	}
	for runs := c.runsFrom(offset); len(p) > 0; runs = runs[1:] {
		within := offset - runs[0].offset
		size := min(int64(len(p)), runs[0].length-within)
		if err := c.readRun(p[:size], &runs[0], within); err != nil {
			return err
		}
		p = p[size:]
		offset += size
	}
	return nil
}

func (s *store) readRun(p []byte, r *run, within int64) error {
	switch {
	case r.kind == hole:
		clear(p)
		return nil
	case r.kind == plain:
		return s.file.Fill(p, r.at+within)
	case r.kind == fragment:
		return s.packed.read(p, r.at+within)
	case int64(len(p)) == r.length:
		return s.expand(p, r)
	}
	data, err := s.file.Cached(r.key(), int(r.length), func() ([]byte, error) {
		data := make([]byte, r.length)
		return data, s.expand(data, r)
	})
	if err == nil && int64(len(data)) != r.length {
		err = errIndex
	}
	if err == nil {
		copy(p, data[within:])
	}
	return err
}

// key tells apart the extents that take more or less of one cluster. Those start
// at a block, of 512 bytes at least; a cluster that does not is inline.
func (r *run) key() int64 {
	if r.at%512 != 0 {
		return -r.at
	}
	return r.at/512<<24 | r.length
}

func (s *store) expand(p []byte, r *run) error {
	buf, ok := s.buffers.Get().(*[]byte)
	if !ok {
		buf = new([]byte)
	}
	defer s.buffers.Put(buf)
	*buf = slices.Grow((*buf)[:0], int(r.stored))[:r.stored]
	if err := s.file.Fill(*buf, r.at); err != nil {
		return err
	}
	name := algorithms[r.algorithm].name
	if name == "lz4" && !s.hasPadding { // the padding is at the end, as before Linux 5.3
		return codec.Expand(name, p, *buf, true)
	}
	return codec.Expand(name, p, bytes.TrimLeft(*buf, "\x00"), r.partial)
}
