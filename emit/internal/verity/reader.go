package verity

import (
	"bytes"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/binary"
	"hash"
	"math/bits"

	"mogrify/emit/internal/input"
)

// A Tree is an existing hash device, read from an input.
type Tree struct {
	// Root is the root hash. It is nil unless the tree is complete, has hash type 1, and uses
	// SHA-1, SHA-256 or SHA-512.
	Root []byte

	superblock
	hash      hash.Hash
	firstLeaf []byte // the block with the digests of the first data blocks
}

// ReadTree reads the superblock, the top block and the first leaf block of a hash device. It
// returns nil if f does not start with a superblock.
func ReadTree(f *input.File) *Tree {
	t := new(Tree)
	_, err := binary.Decode(f.Head(), binary.LittleEndian, &t.superblock)
	if err != nil || string(t.Signature[:]) != signature {
		return nil
	}
	hashes := map[string]func() hash.Hash{"sha1": sha1.New, "sha256": sha256.New, "sha512": sha512.New}
	newHash := hashes[string(bytes.TrimRight(t.Algorithm[:], "\x00"))]
	if newHash == nil || !t.isPlausible() {
		return t
	}
	t.hash = newHash()
	blockSize := int64(t.HashBlockSize)
	levels := levelSizesOf(int64(t.DataBlocks), blockSize/int64(t.digestStride()))
	leafStart := int64(1) // The superblock comes first, and the level that hashes the data comes last.
	for _, size := range levels[1:] {
		leafStart += size
	}
	// The top level is the one block that follows the superblock.
	top, errTop := f.Bytes(blockSize, blockSize)
	leaf, errLeaf := f.Bytes(leafStart*blockSize, blockSize)
	if errTop == nil && errLeaf == nil {
		t.Root, t.firstLeaf = t.digest(top), leaf
	}
	return t
}

// isPlausible reports whether the fields are within the bounds that [ReadTree] and [Tree.Matches] rely on.
func (sb *superblock) isPlausible() bool {
	const maxDataBlocks = 1 << 44
	isBlockSize := func(size uint32) bool { return size >= 512 && size <= 64<<10 && bits.OnesCount32(size) == 1 }
	return sb.HashType == hashType && int(sb.SaltSize) <= len(sb.Salt) &&
		isBlockSize(sb.DataBlockSize) && isBlockSize(sb.HashBlockSize) &&
		sb.DataBlocks > 1 && sb.DataBlocks < maxDataBlocks
}

// digestStride returns how many bytes a digest takes, when it is padded to a power of two.
func (t *Tree) digestStride() int { return 1 << bits.Len(uint(t.hash.Size()-1)) }

func (t *Tree) digest(block []byte) []byte {
	t.hash.Reset()
	t.hash.Write(t.Salt[:t.SaltSize])
	t.hash.Write(block)
	return t.hash.Sum(nil)
}

// Matches reports whether data is large enough for the tree, and starts with the bytes that
// were hashed. It reads only the first 4K, where filesystems have their superblocks.
func (t *Tree) Matches(data *input.File) bool {
	blockSize, blocks := int64(t.DataBlockSize), int64(t.DataBlocks)
	if t.Root == nil || blocks*blockSize > data.Size {
		return false
	}
	for i := int64(0); i < blocks && i*blockSize < BlockSize; i++ {
		block, err := data.Bytes(i*blockSize, blockSize)
		if err != nil || !bytes.HasPrefix(t.firstLeaf[int(i)*t.digestStride():], t.digest(block)) {
			return false
		}
	}
	return true
}
