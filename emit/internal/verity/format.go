package verity

import "crypto/sha256"

// The hash tree is that of the kernel's Documentation/admin-guide/device-mapper/verity.rst.
// The superblock is that of cryptsetup's wiki page "DMVerity". Numbers are little-endian.

// BlockSize is the size of a data block and of a hash block.
const BlockSize = 4096

const (
	signature = "verity\x00\x00"
	version   = 1
	hashType  = 1 // The salt comes before the block.
	algorithm = "sha256"

	digestsPerBlock = BlockSize / sha256.Size
)

// A superblock starts the hash device, and has its first block to itself.
type superblock struct {
	Signature     [8]byte
	Version       uint32
	HashType      uint32
	UUID          [16]byte
	Algorithm     [32]byte
	DataBlockSize uint32
	HashBlockSize uint32
	DataBlocks    uint64
	SaltSize      uint16
	_             [6]byte
	Salt          [256]byte
	_             [168]byte
}

// levelSizes returns how many hash blocks each level has, from the leaves, which hash the data, up
// to the top level, which is a single block. The device stores the levels in the opposite order. If
// the data is a single block, there are no levels.
func levelSizes(dataBlocks int64) []int64 { return levelSizesOf(dataBlocks, digestsPerBlock) }

// levelSizesOf is [levelSizes] for a tree with any number of digests in a block.
func levelSizesOf(dataBlocks, perBlock int64) (sizes []int64) {
	for blocks := dataBlocks; blocks > 1; {
		blocks = (blocks + perBlock - 1) / perBlock
		sizes = append(sizes, blocks)
	}
	return sizes
}
