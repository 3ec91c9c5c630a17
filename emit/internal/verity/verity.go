// Package verity takes the bytes of a filesystem and writes their dm-verity hash device: a
// superblock, and then a tree of SHA-256 digests over blocks of 4K. Start reading at [Write], which
// fills [Size] bytes and returns the root hash. [Format] and [RootHashFormat] describe the outputs
// .verity and .roothash. [ReadTree] reads an existing hash device.
package verity

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"

	"mogrify/emit/internal/sparse"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// Size returns how many bytes the superblock and the tree take for dataSize bytes of data.
func Size(dataSize int64) int64 {
	blocks := int64(1) // the superblock
	for _, size := range levelSizes(dataSize / BlockSize) {
		blocks += size
	}
	return blocks * BlockSize
}

// Write hashes dataSize bytes of data on up to jobs cores, and returns the root hash. It writes
// every one of the first [Size] bytes of hashDevice. The salt and the UUID are derived from the data.
// If data is an [*os.File], or an [*io.SectionReader] of a file, its holes are not read.
func Write(
	ctx context.Context, hashDevice io.WriterAt, data io.ReaderAt, dataSize int64, jobs int,
) (root [32]byte, err error) {
	if dataSize <= 0 || dataSize%BlockSize != 0 {
		const text = "dm-verity needs whole blocks of %d bytes, and the data has %d bytes"
		return root, fmt.Errorf(text, BlockSize, dataSize)
	}
	return write(ctx, hashDevice, newChunkReader(data, dataSize, sparse.Allocated(data, dataSize), jobs))
}

// write writes the superblock and the tree, and returns the root hash. It reads the data twice: once for the
// salt, and once for the tree.
func write(ctx context.Context, hashDevice io.WriterAt, chunks *chunkReader) (root [32]byte, err error) {
	salt, err := deriveSalt(ctx, chunks)
	if err != nil {
		return root, err
	}
	if _, err := hashDevice.WriteAt(encodeSuperblock(salt, chunks.size), 0); err != nil {
		return root, err
	}
	return writeTree(ctx, hashDevice, chunks, salt)
}

// A salt is hashed before each block.
type salt [sha256.Size]byte

func (s *salt) digest(block []byte) (sum [sha256.Size]byte) {
	h := sha256.New()
	h.Write(s[:])
	h.Write(block)
	h.Sum(sum[:0])
	return sum
}

// deriveSalt computes a reproducible salt from the data. A salt only has to differ between images,
// and proves nothing about the content. It is therefore enough to hash two CRCs of each chunk,
// which a processor computes as fast as it reads memory.
func deriveSalt(ctx context.Context, chunks *chunkReader) (*salt, error) {
	castagnoli := crc32.MakeTable(crc32.Castagnoli)
	h := sha256.New()
	_, _ = fmt.Fprintln(h, "dm-verity salt", chunks.size)
	checksum := func(out, chunk []byte) {
		if !tree.IsZero(chunk) {
			binary.LittleEndian.PutUint32(out, crc32.Checksum(chunk, castagnoli))
			binary.LittleEndian.PutUint32(out[4:], crc32.ChecksumIEEE(chunk))
		}
	}
	// The result for a chunk has 8 bytes, which are its two CRCs.
	err := chunks.mapChunks(ctx, 8, checksum, func(sums []byte) error {
		_, err := h.Write(sums)
		return err
	})
	return (*salt)(h.Sum(nil)), err
}

// encodeSuperblock returns the first block of the hash device.
func encodeSuperblock(s *salt, dataSize int64) []byte {
	id := s.digest([]byte("uuid"))
	sb := superblock{
		Version: version, HashType: hashType, UUID: volume.GUIDFromHash(id[:]),
		DataBlockSize: BlockSize, HashBlockSize: BlockSize, DataBlocks: uint64(dataSize / BlockSize),
		SaltSize: uint16(len(s)),
	}
	copy(sb.Signature[:], signature)
	copy(sb.Algorithm[:], algorithm)
	copy(sb.Salt[:], s[:])
	block := make([]byte, BlockSize)
	_, _ = binary.Encode(block, binary.LittleEndian, &sb) // A superblock is smaller than a block.
	return block
}
