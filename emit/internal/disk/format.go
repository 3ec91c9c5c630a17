package disk

import (
	"encoding/binary"
	"math"
	"slices"

	"mogrify/emit/internal/volume"
)

// The structures are those of the UEFI Specification, chapter 5, "GUID Partition Table (GPT) Disk
// Layout", which also describes the legacy MBR. Numbers are little-endian. An LBA is a sector number.

const (
	sectorSize      = 512 // the default; a GPT may have largeSectorSize
	largeSectorSize = 4096
	maxPartitions   = 128

	gptSignature       = "EFI PART"
	gptHeaderSize      = 92
	defaultTableLength = 128 // the usual length of the array
	gptEntrySize       = 128
	maxTableLength     = 8192   // the most entries that the array may have
	legacyBoot         = 1 << 2 // the attribute "Legacy BIOS Bootable", which gptmbr.bin looks for
)

var le = binary.LittleEndian

// mixedEndian converts a GUID between the order of its text and the order on disk, where the first
// three fields are little-endian. The conversion is its own inverse.
func mixedEndian(g volume.GUID) volume.GUID {
	slices.Reverse(g[:4])
	slices.Reverse(g[4:6])
	slices.Reverse(g[6:8])
	return g
}

// A gptHeader lies in LBA 1, and its backup in the last LBA.
type gptHeader struct {
	Signature                [8]byte
	Revision                 uint32
	HeaderSize               uint32
	HeaderCRC32              uint32 // computed with this field set to zero
	_                        uint32
	MyLBA                    uint64
	AlternateLBA             uint64 // of the other copy of the header
	FirstUsableLBA           uint64
	LastUsableLBA            uint64
	DiskGUID                 volume.GUID
	PartitionEntryLBA        uint64 // the start of the entry array
	NumberOfPartitionEntries uint32
	SizeOfPartitionEntry     uint32
	PartitionEntryArrayCRC32 uint32
}

// A gptEntry is an element of the partition entry array.
type gptEntry struct {
	PartitionTypeGUID   volume.GUID // zero if the entry is unused
	UniquePartitionGUID volume.GUID
	StartingLBA         uint64
	EndingLBA           uint64 // inclusive
	Attributes          uint64
	PartitionName       [36]uint16 // UTF-16, padded with zeros
}

// These describe a master boot record (MBR). An extended boot record (EBR) has the same layout.
const (
	bootCodeSize     = 440
	mbrEntriesOffset = 446 // the offset of the first entry
	maxPrimaries     = 4
	maxMBRSectors    = math.MaxUint32
	bootActive       = 0x80
)

// These are values of an entry's OSType. All but mbrLinux describe a part of the table itself.
const (
	mbrNextEBR       = 0x05
	mbrExtended      = 0x0f
	mbrLinux         = 0x83
	mbrLinuxExtended = 0x85
	mbrProtective    = 0xee
)

// An mbrEntry is a partition record of an MBR or an EBR.
type mbrEntry struct {
	BootIndicator byte // bootActive or 0
	StartingCHS   [3]byte
	OSType        byte
	EndingCHS     [3]byte
	StartingLBA   uint32
	SizeInLBA     uint32
}

func (e mbrEntry) isUsed() bool { return e.OSType != 0 && e.SizeInLBA != 0 }

func (e mbrEntry) isProtective() bool { return e.OSType == mbrProtective }

func (e mbrEntry) isExtended() bool { return e.isUsed() && isExtendedType(e.OSType) }

func isExtendedType(kind byte) bool {
	return kind == mbrExtended || kind == mbrNextEBR || kind == mbrLinuxExtended
}

// isData reports whether e stands for a partition with data, and not for a part of the table.
func (e mbrEntry) isData() bool { return e.isUsed() && !e.isProtective() && !e.isExtended() }
