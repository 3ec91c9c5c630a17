package vfat

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"time"
	"unicode/utf16"
)

// This file has the on-disk structures of Microsoft's "FAT32 File System Specification"
// (fatgen103). The fields of the boot sector have the names given there, less the prefixes
// BPB_ and BS_. All are little-endian. As in Linux, a slot is one 32-byte record of a
// directory: a file takes one slot for its short name, and more if it has a long name.

const (
	sectorSize    = 512
	maxSectors    = math.MaxUint32
	defaultTables = 2          // the number of FATs
	firstCluster  = 2          // The entries 0 and 1 of a FAT are reserved.
	endOfChain    = 0x0fffffff // truncated to the width of a FAT entry
	fixedDisk     = 0xf8       // the value of BPB_Media
	backupSector  = 6          // where FAT32 has a copy of its first two sectors

	slotSize     = 32
	dotSlots     = 2                              // for . and ..
	unitsPerSlot = 13                             // UTF-16 code units of a long name
	maxSlots     = 1 << 16                        // in one directory
	maxRootSlots = maxSlots - sectorSize/slotSize // BPB_RootEntCnt has 16 bits, and must fill whole sectors.

	minTime = 315532800  // the start of 1980, in Unix time
	maxTime = 4354819199 // the end of 2107
)

// The bits of DIR_Attr.
const (
	attrReadOnly     = 0x01
	attrHidden       = 0x02
	attrSystem       = 0x04
	attrVolumeID     = 0x08
	attrLongName     = 0x0f
	attrDirectory    = 0x10
	attrArchive      = 0x20
	attrLongNameMask = 0x3f
)

// The offsets of the fields of a slot that follow its short name.
const (
	attributesOffset  = 11 // DIR_Attr
	caseOffset        = 12 // DIR_NTRes
	clusterHighOffset = 20 // DIR_FstClusHI
	timeOffset        = 22 // DIR_WrtTime
	dateOffset        = 24 // DIR_WrtDate
	clusterLowOffset  = 26 // DIR_FstClusLO
	sizeOffset        = 28 // DIR_FileSize
)

// Special values of the first byte of a slot.
const (
	endOfSlots    = 0x00
	deletedSlot   = 0xe5
	lastLongEntry = 0x40 // a flag in LDIR_Ord, on the slot that holds the end of a long name
)

const (
	bootSigID         = 0x28   // the BootSig of a boot sector that has only VolID
	bootSigIDAndLabel = 0x29   // the BootSig of a boot sector that has VolLab and FilSysType too
	stateDirty        = 0x01   // in [volumeFields.State]
	fsInfoMagic       = "RRaA" // FSI_LeadSig
)

// The flags in DIR_NTRes that show a part of a short name in lower case.
const (
	lowerBase      = 0x08
	lowerExtension = 0x10
)

var le = binary.LittleEndian

// A bpb is the start of the boot sector, with the BIOS parameter block. In FAT32, a [bpb32]
// follows it. The [volumeFields] come last.
type bpb struct {
	JmpBoot    [3]byte
	OEMName    [8]byte
	BytsPerSec uint16
	SecPerClus uint8
	RsvdSecCnt uint16 // the sectors before the first FAT
	NumFATs    uint8
	RootEntCnt uint16 // the slots of the root directory; 0 in FAT32
	TotSec16   uint16 // 0 if TotSec32 is used
	Media      uint8
	FATSz16    uint16 // the sectors of each FAT; 0 in FAT32
	SecPerTrk  uint16
	NumHeads   uint16
	HiddSec    uint32 // the first sector of the partition
	TotSec32   uint32
}

// A bpb32 is the part of the BIOS parameter block that only FAT32 has.
type bpb32 struct {
	FATSz32   uint32
	ExtFlags  uint16 // whether the FATs are mirrored, and otherwise which is active
	FSVer     uint16
	RootClus  uint32
	FSInfo    uint16 // the number of the FSInfo sector
	BkBootSec uint16 // the number of the copy of the boot sector
	Reserved  [12]byte
}

// volumeFields are the fields of the boot sector that identify the volume.
type volumeFields struct {
	DrvNum     uint8
	State      uint8 // BS_Reserved1, where Linux marks a mounted filesystem
	BootSig    uint8 // which of the following fields are present
	VolID      uint32
	VolLab     shortName
	FilSysType [8]byte
}

// bootSector encodes the boot sector of a filesystem that starts diskOffset bytes into its disk.
func (g *geometry) bootSector(diskOffset int64, id uint32, label string) []byte {
	p := bpb{
		OEMName:    [8]byte([]byte("MSWIN4.1")), // The specification advises this name, since some readers check it.
		BytsPerSec: sectorSize,
		SecPerClus: uint8(g.clusterSize / sectorSize),
		RsvdSecCnt: uint16(g.reservedSectors),
		NumFATs:    uint8(g.tables),
		RootEntCnt: uint16(g.rootSlots),
		Media:      fixedDisk,
		NumHeads:   64,
		SecPerTrk:  1 << min(5, bits.TrailingZeros64(uint64(g.sectors))), // mtools requires whole tracks.
	}
	if diskOffset/sectorSize <= maxSectors {
		p.HiddSec = uint32(diskOffset / sectorSize)
	}
	if g.sectors <= math.MaxUint16 {
		p.TotSec16 = uint16(g.sectors)
	} else {
		p.TotSec32 = uint32(g.sectors)
	}
	if g.bits != 32 {
		p.FATSz16 = uint16(g.tableSectors)
	}
	b, _ := binary.Append(nil, le, p) // Append cannot fail for a structure of fixed size.
	if g.bits == 32 {
		b, _ = binary.Append(b, le, bpb32{
			FATSz32: uint32(g.tableSectors), RootClus: firstCluster, FSInfo: 1, BkBootSec: backupSector,
		})
	}
	b, _ = binary.Append(b, le, volumeFields{
		DrvNum:     0x80, // the BIOS's first hard disk
		BootSig:    bootSigIDAndLabel,
		VolID:      id,
		VolLab:     padded(cmp.Or(label, "NO NAME")),
		FilSysType: [8]byte(fmt.Appendf(nil, "FAT%d   ", g.bits)),
	})

	sector := make([]byte, sectorSize)
	copy(sector, b)
	copy(sector, []byte{0xeb, byte(len(b) - 2), 0x90})    // Jump past the parameters.
	copy(sector[len(b):], []byte{0xcd, 0x18, 0xeb, 0xfe}) // Have the BIOS try the next disk, or else loop.
	copy(sector[sectorSize-2:], "\x55\xaa")               // the signature of a boot sector
	return sector
}

// fsInfoSector encodes the FSInfo sector, in which FAT32 keeps hints about its free clusters.
func fsInfoSector(free, lastUsed uint32) []byte {
	sector := make([]byte, sectorSize)
	copy(sector, fsInfoMagic)
	copy(sector[484:], "rrAa") // FSI_StrucSig
	putFreeClusters(sector, free, lastUsed)
	copy(sector[sectorSize-2:], "\x55\xaa")
	return sector
}

// putFreeClusters sets FSI_Free_Count and FSI_Nxt_Free.
func putFreeClusters(fsInfoSector []byte, free, lastUsed uint32) {
	le.PutUint32(fsInfoSector[488:], free)
	le.PutUint32(fsInfoSector[492:], lastUsed)
}

// packTable encodes the first entries of a FAT, whose width is 12, 16 or 32 bits. The caller fills the rest of
// the FAT with zeros.
func packTable(next []uint32, width int) []byte {
	b := make([]byte, 0, len(next)*width/8+1)
	for i, n := range next {
		switch {
		case width == 32:
			b = le.AppendUint32(b, n)
		case width == 16:
			b = le.AppendUint16(b, uint16(n))
		case i%2 == 0:
			b = le.AppendUint16(b, uint16(n&0xfff))
		default: // An odd entry of FAT12 starts in the upper half of the previous byte.
			b[len(b)-1] |= byte(n << 4)
			b = append(b, byte(n>>4))
		}
	}
	return b
}

// appendSlots appends the slots of a directory entry: the slots of its long name, and then the slot
// of its short name.
func appendSlots(b []byte, n entryName, attributes byte, seconds int64, cluster, size uint32) []byte {
	t := time.Unix(min(max(seconds, minTime), maxTime), 0).UTC()
	date := uint16((t.Year()-1980)<<9 | int(t.Month())<<5 | t.Day())
	clock := uint16(t.Hour()<<11 | t.Minute()<<5 | t.Second()/2)

	b = appendLongName(b, n)
	b = append(b, n.short[:]...)
	b = append(b, attributes, n.caseFlags, 0) // DIR_Attr, NTRes and CrtTimeTenth
	// These are DIR_CrtTime, CrtDate, LstAccDate, FstClusHI, WrtTime, WrtDate and FstClusLO.
	for _, field := range [...]uint16{clock, date, date, uint16(cluster >> 16), clock, date, uint16(cluster)} {
		b = le.AppendUint16(b, field)
	}
	return le.AppendUint32(b, size)
}

// appendLongName appends the slots of a long name, which are stored in reverse order. A name
// that does not fill its last slot ends in a zero, and is padded with 0xffff.
func appendLongName(b []byte, n entryName) []byte {
	units := utf16.Encode([]rune(n.long))
	for fill := uint16(0); len(units)%unitsPerSlot != 0; fill = 0xffff {
		units = append(units, fill)
	}
	checksum := n.short.checksum()
	pieces := slices.Collect(slices.Chunk(units, unitsPerSlot))
	for i, piece := range slices.Backward(pieces) {
		number := byte(i + 1)
		if i == len(pieces)-1 {
			number |= lastLongEntry
		}
		// A slot splits its piece of the name over three fields. LDIR_Name1 follows LDIR_Ord, LDIR_Name2
		// follows LDIR_Attr, Type and Chksum, and LDIR_Name3 follows LDIR_FstClusLO.
		b = appendUnits(append(b, number), piece[:5])
		b = appendUnits(append(b, attrLongName, 0, checksum), piece[5:11])
		b = appendUnits(append(b, 0, 0), piece[11:])
	}
	return b
}

// checksum returns LDIR_Chksum, which ties the slots of a long name to their short name.
func (s shortName) checksum() (sum byte) {
	for _, c := range s {
		sum = bits.RotateLeft8(sum, -1) + c
	}
	return sum
}

func appendUnits(b []byte, units []uint16) []byte {
	for _, unit := range units {
		b = le.AppendUint16(b, unit)
	}
	return b
}
