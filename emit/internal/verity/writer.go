package verity

import (
	"bytes"
	"context"
	"crypto/sha256"
	"io"
	"slices"

	"mogrify/transform/tree"
)

// A treeWriter builds all levels of the hash tree in one pass over the data. The size of each
// level, and so its offset, follows from the size of the data. A hash block can therefore be
// written as soon as it is full, and its digest joins the level above. Only one incomplete block of
// each level is held in memory.
type treeWriter struct {
	out    io.WriterAt
	salt   *salt
	levels []level // from the bottom up
	root   [sha256.Size]byte

	// Empty space gives the same hash block over and over, so the digest of the last block is
	// cached.
	lastBlock  []byte
	lastDigest [sha256.Size]byte
}

// A level is the state of one level of the tree while it is written.
type level struct {
	offset  int64  // of the next block on the hash device
	pending []byte // the digests that do not fill a block yet
}

// writeTree writes the levels, and returns the root hash.
func writeTree(ctx context.Context, out io.WriterAt, chunks *chunkReader, s *salt) ([sha256.Size]byte, error) {
	t := &treeWriter{out: out, salt: s}
	// The device stores the top level first, so the offsets are counted back from its end.
	offset := Size(chunks.size)
	for _, blocks := range levelSizes(chunks.size / BlockSize) {
		offset -= blocks * BlockSize
		t.levels = append(t.levels, level{offset: offset})
	}
	zeroDigest := s.digest(make([]byte, BlockSize))
	// The digests of one chunk fill one hash block of level 0. If the last chunk is short, its hash block
	// is padded with zeros.
	hashChunk := func(digests, chunk []byte) {
		for block := range slices.Chunk(chunk, BlockSize) {
			digest := zeroDigest
			if !tree.IsZero(block) {
				digest = s.digest(block)
			}
			copy(digests, digest[:])
			digests = digests[len(digest):]
		}
	}
	err := chunks.mapChunks(ctx, BlockSize, hashChunk, func(blocks []byte) error {
		// With a single data block, that block's digest is the root hash.
		if len(t.levels) == 0 {
			copy(t.root[:], blocks)
			return nil
		}
		return t.addBlocks(0, blocks)
	})
	// Level 0 has no pending digests, since each chunk gives it a whole block.
	for i := 1; i < len(t.levels) && err == nil; i++ {
		err = t.flush(i)
	}
	return t.root, err
}

// addBlocks writes whole hash blocks to a level, and adds their digests to the level above.
func (t *treeWriter) addBlocks(number int, blocks []byte) error {
	if _, err := t.out.WriteAt(blocks, t.levels[number].offset); err != nil {
		return err
	}
	t.levels[number].offset += int64(len(blocks))
	if number == len(t.levels)-1 {
		t.root = t.salt.digest(blocks)
		return nil
	}
	above := &t.levels[number+1]
	for block := range slices.Chunk(blocks, BlockSize) {
		if !bytes.Equal(block, t.lastBlock) {
			t.lastBlock = append(t.lastBlock[:0], block...)
			t.lastDigest = t.salt.digest(block)
		}
		above.pending = append(above.pending, t.lastDigest[:]...)
		if len(above.pending) < BlockSize {
			continue
		}
		if err := t.flush(number + 1); err != nil {
			return err
		}
	}
	return nil
}

// flush pads the pending digests of a level with zeros, and writes them as a block.
func (t *treeWriter) flush(number int) error {
	l := &t.levels[number]
	if len(l.pending) == 0 {
		return nil
	}
	block := make([]byte, BlockSize)
	copy(block, l.pending)
	l.pending = l.pending[:0]
	return t.addBlocks(number, block)
}
