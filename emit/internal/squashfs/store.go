package squashfs

import (
	"bytes"
	"errors"
	"sync"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

var errBlockSize = errors.New("a block is damaged: it holds too few bytes")

// A store is the contents of an image that was read. A reference is a place in files.
type store struct {
	file       *input.File
	super      superblock
	codec      codec.Settings // as far as the image tells
	decompress codec.Decompressor
	files      []storedFile
	fragments  []storedBlock

	buffers sync.Pool // of *[]byte, for compressed blocks
	equal   sync.Map  // of fragmentPair to bool

	findFilters sync.Once
	usedFilters []string

	measureFragments sync.Once
	fragmentLengths  []uint32 // uncompressed, by the number of the fragment
}

type storedFile struct {
	blocks           []storedBlock
	fragment, offset uint32
	tail             uint32 // bytes in the fragment
}

// A storedBlock is a data block or a fragment, which lies within the image.
type storedBlock struct {
	start int64
	word  uint32
}

func (b storedBlock) size() int64   { return int64(b.word &^ plainData) }
func (b storedBlock) isHole() bool  { return b.size() == 0 }
func (b storedBlock) isPlain() bool { return b.word&plainData != 0 }

// withStored shows use the bytes of a block as they are in the image.
func (s *store) withStored(b storedBlock, use func(stored []byte) error) error {
	buf, ok := s.buffers.Get().(*[]byte)
	if !ok {
		buf = new(make([]byte, s.codec.Block))
	}
	defer s.buffers.Put(buf)
	stored := (*buf)[:b.size()]
	if err := s.file.Fill(stored, b.start); err != nil {
		return err
	}
	return use(stored)
}

// unpack fills the start of p with what a block holds.
func (s *store) unpack(p []byte, b storedBlock) (n int, err error) {
	err = s.withStored(b, func(stored []byte) (err error) {
		if b.isPlain() {
			n = copy(p, stored)
			return nil
		}
		n, err = s.decompress(p, stored)
		return err
	})
	return n, err
}

// readPart fills p from the middle of a block, which is then kept for a while.
func (s *store) readPart(p []byte, b storedBlock, offset int64) error {
	if b.isPlain() && offset+int64(len(p)) <= b.size() {
		return s.file.Fill(p, b.start+offset)
	}
	data, err := s.file.Cached(b.start, s.codec.Block, func() ([]byte, error) {
		data := make([]byte, s.codec.Block)
		n, err := s.unpack(data, b)
		return data[:n], err
	})
	switch {
	case err != nil:
		return err
	case offset+int64(len(p)) > int64(len(data)):
		return errBlockSize
	}
	copy(p, data[offset:])
	return nil
}

// A handle reads one file of a store.
type handle struct {
	*store
	*storedFile
	size int64
}

func (s *store) Open(ref, size int64) (tree.Handle, error) {
	return &handle{s, &s.files[ref], size}, nil
}

func (*handle) Close() error { return nil }

// span returns the numbers of the first block of a range, and of the one after its last.
func (h *handle) span(offset int64, size int) (first, end int) {
	return int(offset >> h.super.BlockLog), int((offset+int64(size)-1)>>h.super.BlockLog) + 1
}

func (h *handle) ReadAt(p []byte, offset int64) (done int, err error) {
	blockSize := int64(h.codec.Block)
	for done < len(p) {
		index, within := int(offset/blockSize), offset%blockSize
		whole := min(blockSize, h.size-(offset-within))
		part := p[done:][:min(int64(len(p)-done), whole-within)]
		if len(part) == 0 {
			break
		}
		if err := h.readBlock(part, index, within, int64(len(part)) == whole); err != nil {
			return done, h.file.Explain(err)
		}
		done, offset = done+len(part), offset+int64(len(part))
	}
	return done, nil
}

func (h *handle) readBlock(p []byte, index int, offset int64, isWhole bool) error {
	switch {
	case index == len(h.blocks):
		return h.readPart(p, h.fragments[h.fragment], int64(h.offset)+offset)
	case h.blocks[index].isHole():
		clear(p)
		return nil
	case !isWhole:
		return h.readPart(p, h.blocks[index], offset)
	}
	n, err := h.unpack(p, h.blocks[index])
	if err == nil && n < len(p) {
		return errBlockSize
	}
	return err
}

func (h *handle) IsHole(offset int64, size int) bool {
	first, end := h.span(offset, size)
	for i := first; i < end; i++ {
		if i >= len(h.blocks) || !h.blocks[i].isHole() {
			return false
		}
	}
	return size > 0
}

// StoredAlike reports whether a range of two files of one size is in blocks
// whose compressed bytes are equal. See [tree.Content.Equal].
func (h *handle) StoredAlike(other tree.Handle, offset int64, size int) bool {
	o, ok := other.(*handle)
	if !ok || o.codec.Name != h.codec.Name || o.codec.Block != h.codec.Block {
		return false
	}
	first, end := h.span(offset, size)
	for i := first; i < end; i++ {
		switch isTail := i == len(h.blocks); {
		case isTail != (i == len(o.blocks)):
			return false
		case isTail:
			return h.offset == o.offset && h.equalFragments(fragmentPair{o.store, h.fragment, o.fragment})
		case !h.equalBlocks(h.blocks[i], o.store, o.blocks[i]):
			return false
		}
	}
	return true
}

type fragmentPair struct {
	other       *store
	ours, their uint32
}

func (s *store) equalFragments(p fragmentPair) bool {
	equal, ok := s.equal.Load(p)
	if !ok {
		equal = s.equalBlocks(s.fragments[p.ours], p.other, p.other.fragments[p.their])
		s.equal.Store(p, equal)
	}
	return equal == true
}

func (s *store) equalBlocks(b storedBlock, other *store, o storedBlock) (equal bool) {
	if b.word != o.word {
		return false
	}
	// An error is met again, and reported, when the blocks are decompressed.
	_ = s.withStored(b, func(ours []byte) error {
		return other.withStored(o, func(theirs []byte) error {
			equal = bytes.Equal(ours, theirs)
			return nil
		})
	})
	return equal
}
