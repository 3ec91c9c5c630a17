package erofs

import (
	"encoding/binary"
	"hash/crc32"
	"math"
	"slices"

	"mogrify/emit/internal/acl"
	"mogrify/transform/tree"
)

// This file has the on-disk structures of EROFS, as in fs/erofs/erofs_fs.h of Linux. All are
// little-endian. In comments, "name:16" is a field of 16 bits. The format's terms are:
//
//	nid       an inode's number, which is its offset in slots of 32 bytes
//	pcluster  physical cluster: whole blocks of the image that are decompressed as a unit
//	extent    the range of a file that one pcluster holds
//	lcluster  logical cluster: a fixed-size range of a file; one block in the images that this package writes
//	fragment  a file, or its end, that is stored in the content of the packed inode
//	inline    stored right after the inode, in place of a last block
//	plain     not compressed

var le = binary.LittleEndian

const (
	magic            = 0xe0f5e1e2
	superblockOffset = 1024
	superblockSize   = 128

	blockLog  = 12 // of written images; other block sizes can be read
	blockSize = 1 << blockLog
	slotSize  = 32 // the unit of a nid

	maxPclusterSize = 1 << 20  // Z_EROFS_PCLUSTER_MAX_SIZE
	maxExtent       = 12 << 20 // Z_EROFS_PCLUSTER_MAX_DSIZE
)

// A superblock is the first 128 bytes of struct erofs_super_block. Only featureMetabox needs the later fields.
type superblock struct {
	Magic, Checksum, FeatureCompat uint32
	BlockLog, ExtraSlots           uint8
	RootNid                        uint16
	Inodes                         uint64
	Epoch                          int64 // the time of compact inodes
	_                              uint32
	Blocks                         uint32
	MetaBlock, XattrBlock          uint32 // the blocks from which nids and shared xattr ids count
	UUID, Label                    [16]byte
	FeatureIncompat                uint32
	ComprAlgs                      uint16 // a bit per algorithm; without featureComprCfgs, lz4's maximum distance
	ExtraDevices                   uint16
	_                              uint16
	DirectoryLog                   uint8
	PrefixCount                    uint8  // the number of long prefixes of xattr names
	PrefixStart                    uint32 // in units of 4 bytes
	PackedNid                      uint64 // the inode that holds the fragments
	_                              uint32
	BuildTime                      uint32 // seconds after Epoch
	_                              [16]byte
}

// Bits of superblock.FeatureCompat, which a reader may ignore.
const (
	compatChecksum      = 0x01
	compatMtime         = 0x02
	compatPlainPrefixes = 0x10 // The long xattr prefixes are not in the packed inode.
)

// Bits of superblock.FeatureIncompat, which a reader must know.
const (
	featureZeroPadding   = 0x001 // Compressed bytes are at the end of their pcluster, after zeros.
	featureComprCfgs     = 0x002 // Codec settings follow the superblock. Also BIG_PCLUSTER.
	featureChunkedFile   = 0x004
	featureDeviceTable   = 0x008 // Also COMPR_HEAD2: a file may use a second algorithm.
	featureZtailpacking  = 0x010 // A file's last pcluster may be inline.
	featureFragments     = 0x020 // Also DEDUPE: files may share pclusters.
	featureXattrPrefixes = 0x040
	feature48Bit         = 0x080
	featureMetabox       = 0x100
	knownFeatures        = 0x1ff
)

// checksum returns the checksum of p, which is the superblock and the rest of its block.
func checksum(p []byte) uint32 {
	p = slices.Clone(p)
	le.PutUint32(p[4:], 0) // The Checksum field itself counts as zero.
	return ^crc32.Checksum(p, crc32.MakeTable(crc32.Castagnoli))
}

// algorithms is indexed by the number that an image gives a codec.
var algorithms = []struct {
	name  string
	since Kernel
}{{"lz4", OldestKernel}, {"xz", Kernel{5, 16}}, {"gzip", Kernel{6, 6}}, {"zstd", Kernel{6, 10}}}

// A dataLayout says where the content of an inode is.
type dataLayout uint8

const (
	layoutFlatPlain         dataLayout = iota // in consecutive blocks
	layoutCompressedFull                      // in pclusters, with a full index
	layoutFlatInline                          // like layoutFlatPlain, but the last block is inline
	layoutCompressedCompact                   // in consecutive pclusters, with a compact index
	layoutChunkBased                          // in chunks of one size, with holes
)

// A chunk-based inode is followed by a block map, which has the first block:32 of each chunk. The
// inode's union has the log of the number of blocks in a chunk.
const (
	blockMapEntrySize = 4
	nullAddr          = math.MaxUint32 // stands for a hole
)

// These are the sizes of the two forms of an inode. An inode is written in the compact form if its values fit
// that form's narrower fields, and its time is the superblock's Epoch.
const compactSize, extendedSize = 32, 64

// A diskInode is struct erofs_inode_compact or struct erofs_inode_extended. Its xattrs follow it.
type diskInode struct {
	extended  bool
	layout    dataLayout
	mode      uint16
	xattrSize int64
	size      int64
	union     uint32 // i_u: the first block, a count of blocks, a device, or the chunk format
	ino       uint32
	uid, gid  uint32
	links     uint32
	time      int64 // in a compact inode on disk, relative to the epoch
}

// length returns the size of the inode with its xattrs.
func (h *diskInode) length() int64 {
	if h.extended {
		return extendedSize + h.xattrSize
	}
	return compactSize + h.xattrSize
}

// appendTo appends the inode in its on-disk form, without its xattrs.
func (h *diskInode) appendTo(p []byte) []byte {
	var b [extendedSize]byte
	le.PutUint16(b[0:], uint16(h.layout)<<1)
	if h.xattrSize > 0 {
		// i_xattr_icount counts the header as 1, and the rest of the xattrs in units of 4 bytes.
		le.PutUint16(b[2:], uint16((h.xattrSize-xattrHeaderSize)/4+1))
	}
	le.PutUint16(b[4:], h.mode)
	le.PutUint64(b[8:], uint64(h.size))
	le.PutUint32(b[16:], h.union)
	le.PutUint32(b[20:], h.ino)
	if !h.extended {
		le.PutUint16(b[6:], uint16(h.links))
		le.PutUint16(b[24:], uint16(h.uid))
		le.PutUint16(b[26:], uint16(h.gid))
		return append(p, b[:compactSize]...)
	}
	b[0] |= 1 // This bit of i_format marks an extended inode.
	le.PutUint32(b[24:], h.uid)
	le.PutUint32(b[28:], h.gid)
	le.PutUint64(b[32:], uint64(h.time))
	le.PutUint32(b[44:], h.links)
	return append(p, b[:]...)
}

// decodeInode decodes the on-disk form of an inode. It leaves out ino, which a reader does not need, and the
// number of links, which a reader counts itself.
func decodeInode(b *[extendedSize]byte) diskInode {
	h := diskInode{
		extended: b[0]&1 != 0,
		layout:   dataLayout(b[0] >> 1 & 7),
		mode:     le.Uint16(b[4:]),
		union:    le.Uint32(b[16:]),
	}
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

// A directory block has dirents (struct erofs_dirent) and then their names, both sorted by name. A
// dirent is a nid:64, the offset of its name:16, a file type:8, and a reserved byte.
const direntSize = 12

var direntTypes = [16]uint16{
	tree.File: 1, tree.Dir: 2, tree.Char: 3, tree.Block: 4, tree.Fifo: 5, tree.Socket: 6, tree.Symlink: 7,
}

// The xattrs of an inode are a header (struct erofs_xattr_ibody_header), the ids:32 of shared
// entries, and the inode's own entries. An entry (struct erofs_xattr_entry) is the length of its
// name:8, the index of a prefix:8 and the length of its value:16. The name and the value follow,
// padded to 4 bytes.
const (
	xattrHeaderSize = 12
	sharedCountAt   = 4 // in the header
	maxShared       = 255
	maxXattrSize    = xattrHeaderSize + 4*(1<<16-2)
	longPrefix      = 0x80 // If an entry's prefix index has this bit, it refers to the image's own table of prefixes.
)

var xattrPrefixes = []string{1: "user.", 2: acl.Access, 3: acl.Default, 4: "trusted.", 5: "lustre.", 6: "security."}

// A compressed inode is followed, at a multiple of 8, by struct z_erofs_map_header and an index.
// The header starts with a field:32 whose meaning depends on the advise bits. Then come the advise bits:16,
// two algorithms:4, the log of the number of blocks in an lcluster:4, three reserved bits and fragmentInodeBit.
const (
	mapHeaderSize = 8
	// If this bit is set in the header, read as one number, the whole file is a fragment. The other
	// bits are then its offset in the packed inode.
	fragmentInodeBit = 1 << 63

	// In a compact index, adviseCompacted2B says that there are packs of 2-byte entries (see below). In a full
	// index, the same bit is Z_EROFS_ADVISE_EXTENTS, which says that the index lists extents instead of lclusters.
	adviseCompacted2B  = 0x01
	adviseBigPcluster1 = 0x02 // HEAD1 pclusters may have several blocks.
	adviseBigPcluster2 = 0x04 // HEAD2 and plain pclusters may have several blocks.
	adviseInline       = 0x08 // The last pcluster follows the index. Its size is the high half of field:32.
	// With adviseInterlaced, an uncompressed extent starts at the same offset within a block as it does in
	// the file. When the extent reaches the end of its pcluster, it wraps around to the pcluster's start.
	adviseInterlaced = 0x10
	adviseFragment   = 0x20 // The last extent is a fragment. Its offset in the packed inode is field:32.
)

// An index has an entry for each lcluster. The entry's type tells whether an extent starts in the
// lcluster, and how that extent is stored. An entry in which an extent starts is a head.
const (
	lclusterPlain   = 0 // An uncompressed extent starts here.
	lclusterHead1   = 1 // An extent of the first algorithm starts here.
	lclusterNonhead = 2 // No extent starts here.
	lclusterHead2   = 3 // An extent of the second algorithm starts here.

	// blockCountFlag is Z_EROFS_LI_D0_CBLKCNT. A nonhead entry usually holds the distance back to its head.
	// The entry right after a head may have this flag, and then holds the number of blocks in the pcluster instead.
	blockCountFlag = 1 << 11
	// partialRef, in a full index, says that the extent is only the start of what its pcluster
	// holds.
	partialRef    = 1 << 15
	fullEntrySize = 8
)

// A compact index is a series of packs. A pack is some entries and a block number:32. A 4B pack has
// 2 entries in 8 bytes. A 2B pack has 16 entries in 32 bytes, and is aligned to 32 bytes.
const pack4BEntries, pack2BEntries = 2, 16

// compactIndexLayout returns, for an index at offset, how many entries precede the 2B packs, how
// many are in 2B packs, and the size of the whole index.
func compactIndexLayout(offset, entries int64, has2B bool) (before, within, size int64) {
	before = -offset & 31 / 4 // Entries of 4 bytes fill the space up to the next multiple of 32.
	if has2B && entries > before {
		within = (entries - before) &^ (pack2BEntries - 1)
	}
	return before, within, 2*within + 4*roundUp(entries-within, pack4BEntries)
}

// packShape returns the bytes of a pack with that many entries, and the bits of each entry.
func packShape(entries int) (size, bits int) {
	if entries == pack2BEntries {
		return 32, 14
	}
	return 8, 16
}

// roundUp rounds n up to a multiple of unit, which must be a power of two.
func roundUp(n, unit int64) int64 { return (n + unit - 1) &^ (unit - 1) }

// wholeBlocks returns the number of blocks that size bytes need.
func wholeBlocks(size int64) int64 { return roundUp(size, blockSize) >> blockLog }
