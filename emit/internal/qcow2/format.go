package qcow2

// The structures are those of version 3 in QEMU's docs/interop/qcow2.rst. Numbers are big-endian.

const (
	magic   = 0x514649fb // "QFI\xfb"
	version = 3

	clusterBits = 16
	clusterSize = 1 << clusterBits
	sectorSize  = 512

	refcountOrder     = 4 // A refcount has 16 bits.
	refcountsPerBlock = clusterSize / 2
	entriesPerCluster = clusterSize / 8 // of an L1, L2 or refcount table

	incompatibleCompressionType = 1 << 3
	compressionZstd             = 1
)

// These are the bits of an L1 or L2 entry.
const (
	flagCopied     = 1 << 63 // The refcount is exactly 1.
	flagCompressed = 1 << 62
	sectorsShift   = 62 - (clusterBits - 8) // where a compressed cluster's count of additional sectors starts
)

// A header starts the first cluster. The zeros after it end the header extensions.
type header struct {
	Magic                 uint32
	Version               uint32
	BackingFileOffset     uint64
	BackingFileSize       uint32
	ClusterBits           uint32
	Size                  uint64
	CryptMethod           uint32
	L1Size                uint32
	L1TableOffset         uint64
	RefcountTableOffset   uint64
	RefcountTableClusters uint32
	NbSnapshots           uint32
	SnapshotsOffset       uint64
	IncompatibleFeatures  uint64
	CompatibleFeatures    uint64
	AutoclearFeatures     uint64
	RefcountOrder         uint32
	HeaderLength          uint32
	CompressionType       uint8
	_                     [7]byte
}

// Only the reader uses these parts of the format.
const (
	minClusterBits = 9
	maxClusterBits = 21

	incompatibleDirty      = 1 << 0 // Only the refcounts are stale, and reading needs none.
	incompatibleCorrupt    = 1 << 1
	incompatibleDataFile   = 1 << 2
	incompatibleExtendedL2 = 1 << 4

	flagZero   = 1 << 0       // The cluster of this L2 entry reads as zeros.
	offsetMask = 1<<56 - 1<<9 // Bits 9 to 55 of an L1 or L2 entry are an offset in the file.
	entrySize  = 8            // An extended L2 entry has 8 more bytes, for the bitmap of its subclusters.

	subclustersPerCluster  = 32
	minExtendedClusterBits = 14

	maxVirtualSize = 1 << 56
)

// compressedDescriptor returns the L2 entry for size bytes of compressed data at offset. The entry
// records the length only as the number of sectors that the data touches after its first sector.
func compressedDescriptor(offset, size int64) uint64 {
	additionalSectors := (offset+size-1)/sectorSize - offset/sectorSize
	return flagCompressed | uint64(additionalSectors)<<sectorsShift | uint64(offset)
}

func divideUp(n, by int64) int64 { return (n + by - 1) / by }
