package squashfs

import (
	"bytes"
	"errors"
	"sync"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

var errShortBlock = errors.New("a block is damaged: it holds too few bytes")

// A sourceImage is an image that was read, as a [tree.Store]. A content's reference is an index
// into files.
type sourceImage struct {
	file       *input.File
	super      superblock
	codec      codec.Settings // the settings that the image records
	decompress codec.Decompressor
	files      []storedFile
	fragments  []storedBlock

	buffers sync.Pool // of *[]byte, for compressed blocks
	equal   sync.Map  // caches the results of equalFragments, by fragmentPair

	findFilters sync.Once
	usedFilters []string // see [sourceImage.filters]

	measureFragments sync.Once
	fragmentLengths  []uint32 // uncompressed, by the number of the fragment
}

// A storedFile says where the content of a regular file is in a sourceImage.
type storedFile struct {
	blocks           []storedBlock
	fragment, offset uint32 // the index of the fragment that holds the tail, and the tail's offset in it
	tail             uint32 // the length of the tail in bytes; 0 if no part of the file is in a fragment
}

// A storedBlock is a data block or a fragment, which lies within the image.
type storedBlock struct {
	start     int64
	sizeField uint32 // the stored size and the flag uncompressedBlock
}

func (b storedBlock) size() int64   { return int64(b.sizeField &^ uncompressedBlock) }
func (b storedBlock) isHole() bool  { return b.size() == 0 }
func (b storedBlock) isPlain() bool { return b.sizeField&uncompressedBlock != 0 }

// withStored reads the bytes of a block without decompressing them, and passes them to the callback.
func (s *sourceImage) withStored(b storedBlock, callback func(stored []byte) error) error {
	buf, ok := s.buffers.Get().(*[]byte)
	if !ok {
		buf = new(make([]byte, s.codec.Block))
	}
	defer s.buffers.Put(buf)
	stored := (*buf)[:b.size()]
	if err := s.file.Fill(stored, b.start); err != nil {
		return err
	}
	return callback(stored)
}

// unpack puts the uncompressed data of a block at the start of p, and returns the length of that data.
func (s *sourceImage) unpack(p []byte, b storedBlock) (n int, err error) {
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

// readPart fills p from an offset in a block, and caches the decompressed block.
func (s *sourceImage) readPart(p []byte, b storedBlock, offset int64) error {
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
		return errShortBlock
	}
	copy(p, data[offset:])
	return nil
}

// A fileHandle reads one file of a sourceImage.
type fileHandle struct {
	*sourceImage
	*storedFile
	size int64
}

func (s *sourceImage) Open(ref, size int64) (tree.Handle, error) {
	return &fileHandle{s, &s.files[ref], size}, nil
}

func (*fileHandle) Close() error { return nil }

// blockRange returns the indexes of the first block of a range of bytes, and of the block after the
// last.
func (h *fileHandle) blockRange(offset int64, size int) (first, end int) {
	return int(offset >> h.super.BlockLog), int((offset+int64(size)-1)>>h.super.BlockLog) + 1
}

func (h *fileHandle) ReadAt(p []byte, offset int64) (done int, err error) {
	blockSize := int64(h.codec.Block)
	for done < len(p) {
		index, within := int(offset/blockSize), offset%blockSize
		blockLength := min(blockSize, h.size-(offset-within))
		part := p[done:][:min(int64(len(p)-done), blockLength-within)]
		if len(part) == 0 {
			break
		}
		if err := h.readBlock(part, index, within, int64(len(part)) == blockLength); err != nil {
			return done, h.file.WrapError(err)
		}
		done, offset = done+len(part), offset+int64(len(part))
	}
	return done, nil
}

// readBlock fills p from an offset in the file's block with the given index. The index after the last
// block stands for the tail. If isWhole is set, p takes the whole block, so the cache is not used.
func (h *fileHandle) readBlock(p []byte, index int, offset int64, isWhole bool) error {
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
		return errShortBlock
	}
	return err
}

func (h *fileHandle) IsHole(offset int64, size int) bool {
	first, end := h.blockRange(offset, size)
	for i := first; i < end; i++ {
		if i >= len(h.blocks) || !h.blocks[i].isHole() {
			return false
		}
	}
	return size > 0
}

// StoredAlike compares the same range of two files without decompressing it. It reports whether the blocks that
// hold the range have the same stored bytes in both files. The files must be equal in size. See [tree.Content.Equal].
func (h *fileHandle) StoredAlike(other tree.Handle, offset int64, size int) bool {
	o, ok := other.(*fileHandle)
	if !ok || o.codec.Name != h.codec.Name || o.codec.Block != h.codec.Block {
		return false
	}
	first, end := h.blockRange(offset, size)
	for i := first; i < end; i++ {
		switch isTail := i == len(h.blocks); {
		case isTail != (i == len(o.blocks)):
			return false
		case isTail:
			return h.offset == o.offset && h.equalFragments(fragmentPair{o.sourceImage, h.fragment, o.fragment})
		case !h.equalBlocks(h.blocks[i], o.sourceImage, o.blocks[i]):
			return false
		}
	}
	return true
}

// A fragmentPair identifies two fragments to compare, one in this image and one in another image.
type fragmentPair struct {
	other        *sourceImage
	ours, theirs uint32 // the indexes of the fragments in this image and in the other image
}

// equalFragments reports whether two fragments have the same stored bytes. Many files share a fragment, so
// the answer is cached.
func (s *sourceImage) equalFragments(p fragmentPair) bool {
	equal, ok := s.equal.Load(p)
	if !ok {
		equal = s.equalBlocks(s.fragments[p.ours], p.other, p.other.fragments[p.theirs])
		s.equal.Store(p, equal)
	}
	return equal == true
}

func (s *sourceImage) equalBlocks(b storedBlock, other *sourceImage, o storedBlock) (equal bool) {
	if b.sizeField != o.sizeField {
		return false
	}
	// Any error occurs again, and is reported, when the blocks are decompressed.
	_ = s.withStored(b, func(ours []byte) error {
		return other.withStored(o, func(theirs []byte) error {
			equal = bytes.Equal(ours, theirs)
			return nil
		})
	})
	return equal
}
