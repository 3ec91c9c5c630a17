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

const (
	sectorSize   = 512
	maxSectors   = math.MaxUint32
	usualTables  = 2
	firstCluster = 2
	endOfChain   = 0x0fffffff // cut to the width of the table
	fixedDisk    = 0xf8       // the type of medium
	backupSector = 6          // where FAT32 has a copy of its first two

	slotSize     = 32
	dotSlots     = 2 // for . and ..
	unitsPerSlot = 13
	maxSlots     = 1 << 16
	maxRootSlots = maxSlots - sectorSize/slotSize // whole sectors, counted in 16 bits

	earliest = 315532800  // 1980
	latest   = 4354819199 // the end of 2107
)

// The attributes of a slot.
const (
	isReadOnly     = 0x01
	isHidden       = 0x02
	isSystem       = 0x04
	isVolumeLabel  = 0x08
	isLongName     = 0x0f
	isDirectory    = 0x10
	isArchive      = 0x20
	attributesMask = 0x3f
)

// The offsets of the fields of a slot, after its short name.
const (
	attributesOffset  = 11
	caseOffset        = 12
	clusterHighOffset = 20
	clockOffset       = 22 // of the last change, as is the date
	dateOffset        = 24
	clusterLowOffset  = 26
	sizeOffset        = 28
)

// Marks in the first byte of a slot.
const (
	endOfSlots  = 0x00
	deletedSlot = 0xe5
	lastPiece   = 0x40 // a flag in the number of a piece of a long name
)

const (
	hasID         = 0x28 // as [volumeFields.Signature]
	hasIDAndLabel = 0x29
	isMounted     = 0x01 // in [volumeFields.State]
	infoMagic     = "RRaA"
)

// Flags by which a short name is shown in lower case.
const (
	lowerBase      = 0x08
	lowerExtension = 0x10
)

var le = binary.LittleEndian

// The boot sector is parameters, then parameters32 in FAT32, then volumeFields.
type parameters struct {
	Jump                   [3]byte
	Maker                  [8]byte
	SectorSize             uint16
	SectorsPerCluster      uint8
	ReservedSectors        uint16
	Tables                 uint8
	RootSlots, Sectors16   uint16
	Medium                 uint8
	TableSectors16         uint16
	SectorsPerTrack, Heads uint16
	Start, Sectors32       uint32 // Start is the partition's first sector
}

type parameters32 struct {
	TableSectors             uint32
	Flags, Version           uint16
	RootCluster              uint32
	InfoSector, BackupSector uint16
	Reserved                 [12]byte
}

type volumeFields struct {
	Drive, State, Signature uint8
	ID                      uint32
	Label                   shortName
	Kind                    [8]byte
}

func (g *geometry) bootSector(onDisk int64, id uint32, label string) []byte {
	p := parameters{
		Maker:      [8]byte([]byte("MSWIN4.1")), // which the specification advises, since some readers check it
		SectorSize: sectorSize, SectorsPerCluster: uint8(g.clusterSize / sectorSize), ReservedSectors: uint16(g.reservedSectors),
		Tables: uint8(g.tables), RootSlots: uint16(g.rootSlots), Medium: fixedDisk, Heads: 64,
		SectorsPerTrack: 1 << min(5, bits.TrailingZeros64(uint64(g.sectors))), // mtools wants whole tracks
	}
	if onDisk/sectorSize <= maxSectors {
		p.Start = uint32(onDisk / sectorSize)
	}
	if g.sectors <= math.MaxUint16 {
		p.Sectors16 = uint16(g.sectors)
	} else {
		p.Sectors32 = uint32(g.sectors)
	}
	if g.bits != 32 {
		p.TableSectors16 = uint16(g.tableSectors)
	}
	b, _ := binary.Append(nil, le, p)
	if g.bits == 32 {
		b, _ = binary.Append(b, le, parameters32{TableSectors: uint32(g.tableSectors), RootCluster: firstCluster, InfoSector: 1, BackupSector: backupSector})
	}
	b, _ = binary.Append(b, le, volumeFields{
		Drive: 0x80, Signature: hasIDAndLabel, ID: id, Label: padded(cmp.Or(label, "NO NAME")), Kind: [8]byte(fmt.Appendf(nil, "FAT%d   ", g.bits)),
	})

	sector := make([]byte, sectorSize)
	copy(sector, b)
	copy(sector, []byte{0xeb, byte(len(b) - 2), 0x90})    // jump past the parameters
	copy(sector[len(b):], []byte{0xcd, 0x18, 0xeb, 0xfe}) // have the BIOS try the next disk, or else wait
	copy(sector[sectorSize-2:], "\x55\xaa")
	return sector
}

// infoSector is FAT32's note of its free clusters.
func infoSector(free, lastUsed uint32) []byte {
	sector := make([]byte, sectorSize)
	copy(sector, infoMagic)
	copy(sector[484:], "rrAa")
	putFreeClusters(sector, free, lastUsed)
	copy(sector[sectorSize-2:], "\x55\xaa")
	return sector
}

func putFreeClusters(infoSector []byte, free, lastUsed uint32) {
	le.PutUint32(infoSector[488:], free)
	le.PutUint32(infoSector[492:], lastUsed)
}

// packTable returns the start of an allocation table, whose rest is zeros.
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
		default: // it starts in the upper half of the last byte
			b[len(b)-1] |= byte(n << 4)
			b = append(b, byte(n>>4))
		}
	}
	return b
}

// appendSlot appends a directory entry, after the slots of its long name.
func appendSlot(b []byte, n name, attributes byte, seconds int64, cluster, size uint32) []byte {
	t := time.Unix(min(max(seconds, earliest), latest), 0).UTC()
	date := uint16((t.Year()-1980)<<9 | int(t.Month())<<5 | t.Day())
	clock := uint16(t.Hour()<<11 | t.Minute()<<5 | t.Second()/2)

	b = appendLongName(b, n)
	b = append(b, n.short[:]...)
	b = append(b, attributes, n.lower, 0)
	// Made, last read, the cluster's upper half, changed, and its lower half.
	for _, field := range [...]uint16{clock, date, date, uint16(cluster >> 16), clock, date, uint16(cluster)} {
		b = le.AppendUint16(b, field)
	}
	return le.AppendUint32(b, size)
}

// appendLongName appends the pieces of a long name, the last first.
func appendLongName(b []byte, n name) []byte {
	units := utf16.Encode([]rune(n.long))
	for fill := uint16(0); len(units)%unitsPerSlot != 0; fill = 0xffff {
		units = append(units, fill)
	}
	checksum := n.short.checksum()
	pieces := slices.Collect(slices.Chunk(units, unitsPerSlot))
	for i, piece := range slices.Backward(pieces) {
		number := byte(i + 1)
		if i == len(pieces)-1 {
			number |= lastPiece
		}
		b = appendUnits(append(b, number), piece[:5])
		b = appendUnits(append(b, isLongName, 0, checksum), piece[5:11])
		b = appendUnits(append(b, 0, 0), piece[11:])
	}
	return b
}

// checksum ties the pieces of a long name to their short name.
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
