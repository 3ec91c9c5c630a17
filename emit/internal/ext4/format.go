package ext4

import "encoding/binary"

// This file has the on-disk structures of "ext4 Data Structures and Algorithms",
// which is Documentation/filesystems/ext4 in Linux. The fields have the names
// given there, less prefixes such as s_, bg_ and i_. All are little-endian,
// except those of the journal. The structures of quota files come from
// quotaio_v2.h and quota_tree.h in Linux's fs/quota.

var le = binary.LittleEndian

// A record is a structure that has a fixed size on the disk.
type record interface {
	superblock | groupDescriptor | diskInode | extentHeader | extentIndex | extentLeaf | dxRootInfo |
		xattrHeader | xattrEntry | quotaHeader | quotaDataHeader | quotaEntry
}

// put encodes r at the start of dest, which must have room for it.
func put[R record](dest []byte, r *R) {
	if _, err := binary.Encode(dest, le, r); err != nil {
		panic(err)
	}
}

const (
	superblockOffset = 1024 // the boot area comes first
	superblockSize   = 1024
	superMagic       = 0xef53

	superMagicOffset    = 0x38
	superRevLevelOffset = 0x4c
	superChecksumOffset = 0x3fc

	stateClean      = 1
	stateErrors     = 2
	errorsContinue  = 1
	dynamicRev      = 1
	checksumCRC32C  = 1
	jnlBackupBlocks = 1 // JnlBlocks is a copy of the journal inode's Block and size

	mountUserXattr   = 0x4
	mountACL         = 0x8
	flagUnsignedHash = 0x2
)

// A superblock is struct ext4_super_block.
type superblock struct {
	InodesCount          uint32
	BlocksCountLo        uint32
	RBlocksCountLo       uint32 // the blocks that only root may use
	FreeBlocksCountLo    uint32
	FreeInodesCount      uint32
	FirstDataBlock       uint32
	LogBlockSize         uint32 // log2 of the block size, minus 10
	LogClusterSize       uint32
	BlocksPerGroup       uint32
	ClustersPerGroup     uint32
	InodesPerGroup       uint32
	Mtime, Wtime         uint32
	MntCount             uint16
	MaxMntCount          int16
	Magic                uint16
	State                uint16
	Errors               uint16
	MinorRevLevel        uint16
	Lastcheck            uint32
	Checkinterval        uint32
	CreatorOS            uint32
	RevLevel             uint32
	DefResuid, DefResgid uint16
	FirstIno             uint32
	InodeSize            uint16
	BlockGroupNr         uint16 // of this copy
	FeatureCompat        uint32
	FeatureIncompat      uint32
	FeatureROCompat      uint32
	UUID                 [16]byte
	VolumeName           [16]byte
	LastMounted          [64]byte
	_                    [6]byte // compression and preallocation, which Linux does not use
	ReservedGDTBlocks    uint16
	JournalUUID          [16]byte
	JournalInum          uint32
	JournalDev           uint32
	LastOrphan           uint32
	HashSeed             [4]uint32
	DefHashVersion       uint8
	JnlBackupType        uint8
	DescSize             uint16
	DefaultMountOpts     uint32
	FirstMetaBg          uint32
	MkfsTime             uint32
	JnlBlocks            [17]uint32
	BlocksCountHi        uint32
	RBlocksCountHi       uint32
	FreeBlocksCountHi    uint32
	MinExtraIsize        uint16
	WantExtraIsize       uint16
	Flags                uint32
	RaidStride           uint16
	_                    [10]byte // multi-mount protection
	RaidStripeWidth      uint32
	LogGroupsPerFlex     uint8
	ChecksumType         uint8
	_                    [138]byte // statistics, snapshots and recorded errors
	MountOpts            [64]byte
	UsrQuotaInum         uint32
	GrpQuotaInum         uint32
	OverheadBlocks       uint32 // if 0, the kernel computes it
	BackupBgs            [2]uint32
	_                    [20]byte // encryption
	LpfIno               uint32
	PrjQuotaInum         uint32
	ChecksumSeed         uint32
	_                    [12]byte // the high bytes of the times, and the encoding of names
	OrphanFileInum       uint32
	_                    [376]byte
	Checksum             uint32
}

const (
	descSize           = 32
	descSize64         = 64 // with the feature 64bit
	descChecksumOffset = 0x1e

	bgInodeUninit = 0x1 // no inode is in use
	bgBlockUninit = 0x2 // only the group's own metadata is in use
	bgInodeZeroed = 0x4 // the kernel need not clear the unused part of the inode table
)

// A groupDescriptor is struct ext4_group_desc. Without 64bit it ends at Checksum.
type groupDescriptor struct {
	BlockBitmapLo     uint32
	InodeBitmapLo     uint32
	InodeTableLo      uint32
	FreeBlocksCountLo uint16
	FreeInodesCountLo uint16
	UsedDirsCountLo   uint16
	Flags             uint16
	ExcludeBitmapLo   uint32
	BlockBitmapCsumLo uint16
	InodeBitmapCsumLo uint16
	ItableUnusedLo    uint16 // inodes at the end of the table that are never read
	Checksum          uint16
	BlockBitmapHi     uint32
	InodeBitmapHi     uint32
	InodeTableHi      uint32
	FreeBlocksCountHi uint16
	FreeInodesCountHi uint16
	UsedDirsCountHi   uint16
	ItableUnusedHi    uint16
	ExcludeBitmapHi   uint32
	BlockBitmapCsumHi uint16
	InodeBitmapCsumHi uint16
	_                 uint32
}

// The numbers of the special inodes.
const (
	rootIno       = 2
	userQuotaIno  = 3
	groupQuotaIno = 4
	resizeIno     = 7
	journalIno    = 8
	firstIno      = 11 // the first that is not reserved
)

const (
	inodeSize             = 256
	oldInodeSize          = 128
	extraIsize            = 32 // the bytes of a diskInode after the first 128
	inodeChecksumLoOffset = 0x7c
	inodeChecksumHiOffset = 0x82

	iBlockSize   = 60 // the size of [diskInode.Block], which can hold a symlink target of up to 59 bytes
	directBlocks = 12 // in a block map; a single, a double and a triple indirect block follow
	sectorSize   = 512
	maxLinks     = 65000

	immutableFlag  = 0x10
	noDumpFlag     = 0x40
	noAtimeFlag    = 0x80
	encryptFlag    = 0x800
	indexFlag      = 0x1000
	extentsFlag    = 0x80000
	eaInodeFlag    = 0x200000
	inlineDataFlag = 0x10000000
)

// A diskInode is struct ext4_inode. Xattrs may follow it, up to inodeSize.
type diskInode struct {
	Mode                uint16
	UID                 uint16
	SizeLo              uint32
	Atime, Ctime, Mtime uint32 // signed
	Dtime               uint32
	GID                 uint16
	LinksCount          uint16
	BlocksLo            uint32 // in sectors; includes the blocks of the map and of the xattrs
	Flags               uint32
	Version             uint32
	Block               [iBlockSize]byte // an extent tree's root, a block map, a link's target or a device
	Generation          uint32
	FileACLLo           uint32 // the block of xattrs
	SizeHigh            uint32
	_                   uint32
	BlocksHigh          uint16
	FileACLHigh         uint16
	UIDHigh, GIDHigh    uint16
	ChecksumLo          uint16
	_                   uint16
	ExtraIsize          uint16
	ChecksumHi          uint16
	CtimeExtra          uint32 // the low two bits count spans of 2^32 seconds; the rest are nanoseconds
	MtimeExtra          uint32
	AtimeExtra          uint32
	Crtime, CrtimeExtra uint32
	VersionHi           uint32
	Projid              uint32
}

const (
	extentMagic       = 0xf30a
	extentEntrySize   = 12 // of a header, an index and a leaf alike
	extentsInInode    = 4
	extentDepthOffset = 6
	maxExtentDepth    = 5
	maxExtentLength   = 32768 // a larger Len marks an unwritten extent
)

// An extentHeader is struct ext4_extent_header, which starts each node of an extent tree. In a block, a checksum
// follows the room for Max entries.
type extentHeader struct {
	Magic, Entries, Max uint16
	Depth               uint16 // 0 if the entries are leaves
	Generation          uint32
}

// An extentIndex is struct ext4_extent_idx.
type extentIndex struct {
	Block  uint32 // the first logical block below it
	LeafLo uint32
	LeafHi uint16
	_      uint16
}

// An extentLeaf is struct ext4_extent.
type extentLeaf struct {
	Block   uint32 // logical
	Len     uint16
	StartHi uint16
	StartLo uint32
}

// A directory entry, struct ext4_dir_entry_2, has an inode in four bytes, rec_len
// in two, name_len and file_type in one each, and then the name.
const (
	direntHeaderSize = 8
	direntTailSize   = 12   // an empty entry at the end of a leaf, which holds the checksum
	direntTailType   = 0xde // its file_type
)

// The values of file_type.
const (
	ftRegular = 1 + iota
	ftDir
	ftChar
	ftBlock
	ftFifo
	ftSocket
	ftSymlink
)

// A block of a hash tree has an array of struct dx_entry: a hash and a logical
// block, in four bytes each. In place of its hash, the first entry has the
// array's capacity (the limit) and the number of entries (the count).
const (
	dxRootInfoOffset    = 24 // after "." and ".."
	dxRootEntriesOffset = 32
	dxNodeEntriesOffset = 8 // after an empty directory entry that covers the block
	dxEntrySize         = 8
	dxTailSize          = 8 // four zeros and the checksum, after the room for the entries
	dxContinued         = 1 // This bit is set in an entry's hash if the previous block also has names with that hash.

	hashHalfMD4 = 1
)

// A dxRootInfo is struct dx_root_info.
type dxRootInfo struct {
	_              uint32
	HashVersion    uint8
	InfoLength     uint8
	IndirectLevels uint8 // of nodes between the root and the leaves
	UnusedFlags    uint8
}

const (
	xattrMagic          = 0xea020000
	xattrMagicSize      = 4 // in an inode, the magic is the whole header
	xattrHeaderSize     = 32
	xattrChecksumOffset = 16
	xattrEntrySize      = 16
	xattrEndSize        = 4 // zeros after the last entry
	maxXattrRefcount    = 1024

	systemXattrIndex = 7 // of system.data, which holds inline data

	diskACLVersion = 1
	aclVersionSize = 4
)

// An xattrHeader is struct ext4_xattr_header, which starts a block of xattrs. Entries follow it, and their values
// lie at the end of the block.
type xattrHeader struct {
	Magic, Refcount, Blocks, Hash, Checksum uint32
	_                                       [3]uint32
}

// An xattrEntry is struct ext4_xattr_entry. The name follows it.
type xattrEntry struct {
	NameLen   uint8
	NameIndex uint8  // stands for the start of the name
	ValueOffs uint16 // from the start of the block, or from the first entry in an inode
	ValueInum uint32
	ValueSize uint32
	Hash      uint32 // may be 0 in an inode
}

const (
	journalMagic        = 0xc03b3998
	journalSuperblockV2 = 4
)

// A journalSuperblock is the start of struct journal_superblock_s. It is big-endian.
type journalSuperblock struct {
	Magic, BlockType  uint32
	HeaderSequence    uint32 // h_sequence
	BlockSize, MaxLen uint32
	First             uint32 // the number of the first block of the log
	Sequence          uint32 // of the first transaction that is expected
	Start             uint32 // 0 if there is nothing to recover
	Errno             uint32
	FeatureCompat     uint32
	FeatureIncompat   uint32
	FeatureROCompat   uint32
	UUID              [16]byte
	NrUsers           uint32
}

// Each block of the orphan file ends in this number and a checksum.
const (
	orphanMagic    = 0x0b10ca04
	orphanTailSize = 8
)

// A quota file is in Linux's format vfsv1. Its first block has the header, and
// its second is the root of a radix tree with a level for each byte of an id.
// The last level points to data blocks, which hold the entries.
const (
	quotaBlockSize      = 1024
	quotaVersion        = 1
	quotaTreeRoot       = 1
	quotaTreeDepth      = 4
	quotaDataHeaderSize = 16
	quotaEntrySize      = 72
	quotaEntriesInBlock = (quotaBlockSize - quotaDataHeaderSize) / quotaEntrySize

	userQuotaMagic    = 0xd9c01f11
	groupQuotaMagic   = 0xd9c01927
	projectQuotaMagic = 0xd9c03f14
)

// A quotaHeader is struct v2_disk_dqheader and struct v2_disk_dqinfo.
type quotaHeader struct {
	Magic, Version uint32
	Bgrace, Igrace uint32 // seconds
	Flags          uint32
	Blocks         uint32 // in the file
	FreeBlk        uint32
	FreeEntry      uint32 // the first data block that has room, or 0
}

// A quotaDataHeader is struct qt_disk_dqdbheader.
type quotaDataHeader struct {
	NextFree, PrevFree uint32
	Entries            uint16
	_                  [6]byte
}

// A quotaEntry is struct v2r1_disk_dqblk.
type quotaEntry struct {
	ID                                uint32
	_                                 uint32
	Ihardlimit, Isoftlimit, Curinodes uint64
	Bhardlimit, Bsoftlimit            uint64
	Curspace                          uint64 // bytes
	Btime, Itime                      uint64
}
