package erofs

import (
	"encoding/binary"
	"hash/crc32"
	"math"
	"slices"

	"mogrify/emit/internal/acl"
	"mogrify/transform/tree"
)

var le = binary.LittleEndian

const (
	magic          = 0xe0f5e1e2
	superblockAt   = 1024
	superblockSize = 128

	blockLog  = 12 // of the images that are written; others are read too
	blockSize = 1 << blockLog
	slotSize  = 32 // an inode's number is its offset in these

	maxCluster = 1 << 20  // compressed
	maxExtent  = 12 << 20 // what a cluster holds
)

type superblock struct {
	Magic, Checksum, Compatible uint32
	BlockLog, ExtraSlots        uint8
	Root                        uint16
	Inodes                      uint64
	Epoch                       int64 // the time of compact inodes
	_                           uint32
	Blocks                      uint32
	InodeBlock, XattrBlock      uint32 // where numbers of inodes, and of shared xattrs, count from
	UUID, Label                 [16]byte
	Features                    uint32
	Codecs                      uint16 // a bit for each; without featureCodecs, the window of lz4
	ExtraDevices                uint16
	_                           uint16
	DirectoryLog                uint8
	Prefixes                    uint8  // long ones, of xattr names
	PrefixStart                 uint32 // in words
	Packed                      uint64 // the inode that holds the fragments
	_                           uint32
	Built                       uint32 // seconds after Epoch
	_                           [16]byte
}

// Bits of superblock.Compatible.
const (
	hasChecksum      = 0x01
	hasMtime         = 0x02
	hasPlainPrefixes = 0x10 // they are not in the packed inode
)

// Bits of superblock.Features, which a reader must know.
const (
	featurePadding   = 0x001 // compressed bytes are at the end of their cluster, after zeros
	featureCodecs    = 0x002 // their settings follow the superblock; clusters may be large
	featureChunks    = 0x004
	featureDevices   = 0x008 // or a second algorithm in one file
	featureTails     = 0x010 // inline clusters
	featureFragments = 0x020 // and clusters that files share
	featurePrefixes  = 0x040
	feature48Bit     = 0x080
	featureMetabox   = 0x100
	knownFeatures    = 0x1ff
)

// checksum covers the superblock and the rest of its block.
func checksum(p []byte) uint32 {
	p = slices.Clone(p)
	le.PutUint32(p[4:], 0)
	return ^crc32.Checksum(p, crc32.MakeTable(crc32.Castagnoli))
}

// algorithms are in the order of their numbers, by the names of their codecs.
var algorithms = []struct {
	name  string
	since Kernel
}{{"lz4", OldestKernel}, {"xz", Kernel{5, 16}}, {"gzip", Kernel{6, 6}}, {"zstd", Kernel{6, 10}}}

// A layout says where the content of an inode is.
type layout uint8

const (
	flat         layout = iota // in consecutive blocks
	fullIndex                  // in clusters
	flatInline                 // as flat, but its last block follows the inode
	compactIndex               // in consecutive clusters
	chunked                    // in pieces of one size, with holes
)

// A chunk-based inode is followed by a block map, which has the first block:32 of each
// chunk. The inode's word is the log of the blocks in a chunk.
const (
	blockMapEntrySize = 4
	noBlock           = math.MaxUint32 // stands for a hole
)

// An inode is compact if its fields fit, and its time is the epoch.
const compactSize, extendedSize = 32, 64

// A head is the fields of an inode of either size. Its xattrs follow it.
type head struct {
	extended  bool
	layout    layout
	mode      uint16
	xattrSize int64
	size      int64
	word      uint32 // the first block, a count of blocks, a device, or the form of chunks
	serial    uint32
	uid, gid  uint32
	links     uint32
	time      int64 // in a compact one, from the epoch
}

// length is of the inode with its xattrs.
func (h *head) length() int64 {
	if h.extended {
		return extendedSize + h.xattrSize
	}
	return compactSize + h.xattrSize
}

func (h *head) appendTo(p []byte) []byte {
	var b [extendedSize]byte
	le.PutUint16(b[0:], uint16(h.layout)<<1)
	if h.xattrSize > 0 {
		le.PutUint16(b[2:], uint16((h.xattrSize-xattrHeaderSize)/4+1))
	}
	le.PutUint16(b[4:], h.mode)
	le.PutUint64(b[8:], uint64(h.size))
	le.PutUint32(b[16:], h.word)
	le.PutUint32(b[20:], h.serial)
	if !h.extended {
		le.PutUint16(b[6:], uint16(h.links))
		le.PutUint16(b[24:], uint16(h.uid))
		le.PutUint16(b[26:], uint16(h.gid))
		return append(p, b[:compactSize]...)
	}
	b[0] |= 1
	le.PutUint32(b[24:], h.uid)
	le.PutUint32(b[28:], h.gid)
	le.PutUint64(b[32:], uint64(h.time))
	le.PutUint32(b[44:], h.links)
	return append(p, b[:]...)
}

// decodeHead leaves out the serial number and the links, which a reader counts itself.
func decodeHead(b *[extendedSize]byte) head {
	h := head{extended: b[0]&1 != 0, layout: layout(b[0] >> 1 & 7), mode: le.Uint16(b[4:]), word: le.Uint32(b[16:])}
	if count := int64(le.Uint16(b[2:])); count > 0 {
		h.xattrSize = xattrHeaderSize + 4*(count-1)
	}
	if h.extended {
		h.size, h.time = int64(le.Uint64(b[8:])), int64(le.Uint64(b[32:]))
		h.uid, h.gid = le.Uint32(b[24:]), le.Uint32(b[28:])
	} else {
		h.size, h.time = int64(le.Uint32(b[8:])), int64(le.Uint32(b[12:]))
		h.uid, h.gid = uint32(le.Uint16(b[24:])), uint32(le.Uint16(b[26:]))
	}
	return h
}

// A block of a directory is entries, and then their names, all in the order of
// the names. An entry is an inode:64, the offset of its name:16, and a type:16.
const direntSize = 12

var direntTypes = [16]uint16{tree.File: 1, tree.Dir: 2, tree.Char: 3, tree.Block: 4, tree.Fifo: 5, tree.Socket: 6, tree.Symlink: 7}

// The xattrs of an inode are a header, the places of shared entries, and entries.
// An entry is the length of its name:8, a prefix:8 and the length of its value:16;
// then both, padded to a word.
const (
	xattrHeaderSize = 12
	sharedCountAt   = 4 // in the header
	maxShared       = 255
	maxXattrSize    = xattrHeaderSize + 4*(1<<16-2)
	longPrefix      = 0x80 // with the number of one in the image's table
)

var xattrPrefixes = []string{1: "user.", 2: acl.Access, 3: acl.Default, 4: "trusted.", 5: "lustre.", 6: "security."}

// A compressed inode is followed, at a multiple of 8, by a map header and an
// index. The header is a word that depends on the advice:32, the advice:16, two
// algorithms:4 and the log of the blocks in a mark's span:8.
const (
	mapHeaderSize = 8
	allInFragment = 1 << 63 // in the header as one number, with the fragment's offset

	adviseDense      = 0x01 // a compact index has packs of 16; a full one is of a 48-bit image
	adviseLarge      = 0x02 // clusters of the first algorithm may have several blocks
	adviseLargeOther = 0x04 // and those of the second, and plain ones
	adviseInline     = 0x08 // the last cluster follows the index; the word's high half is its size
	adviseInterlaced = 0x10 // plain clusters are rotated to their offset in the file
	adviseFragment   = 0x20 // the last extent is in the packed inode; the word is its offset
)

// An index has a mark for each block's worth of the content, which tells whether
// an extent starts in it.
const (
	markPlain  = 0
	markFirst  = 1 // of the first algorithm
	markNone   = 2
	markSecond = 3

	// blockCount marks the value, in the mark after an extent's start, as the
	// number of blocks in its cluster.
	blockCount = 1 << 11
	// partialMark is in a full index: the extent is only the start of its cluster.
	partialMark  = 1 << 15
	fullMarkSize = 8
)

// A compact index is packs of marks, each followed by a block number:32. A pack
// of 2 marks takes 8 bytes. A pack of 16 takes 32, and lies at a multiple of that.
const sparsePack, densePack = 2, 16

// packing returns how many marks of an index at offset precede the dense packs,
// how many are in those, and the size of it all.
func packing(offset, marks int64, dense bool) (before, within, size int64) {
	before = -offset & 31 / 4
	if dense && marks > before {
		within = (marks - before) &^ (densePack - 1)
	}
	return before, within, 2*within + 4*roundUp(marks-within, sparsePack)
}

// packShape returns the size of a pack, and the bits of each of its marks.
func packShape(marks int) (size, bits int) {
	if marks == densePack {
		return 32, 14
	}
	return 8, 16
}

func roundUp(n, unit int64) int64 { return (n + unit - 1) &^ (unit - 1) }

func wholeBlocks(size int64) int64 { return roundUp(size, blockSize) >> blockLog }
