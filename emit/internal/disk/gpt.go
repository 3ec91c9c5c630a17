package disk

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"strings"
	"unicode/utf16"
)

const (
	sectorSize   = 512
	gptEntries   = 128
	gptEntrySize = 128
	entrySectors = gptEntries * gptEntrySize / sectorSize
	bootCodeSize = 440
	legacyBoot   = 1 << 2 // an attribute: gptmbr.bin boots this partition
)

var le = binary.LittleEndian

// A guid has its bytes in the order in which it is written as text.
type guid [16]byte

func parseGUID(text string) (g guid, ok bool) {
	raw, err := hex.DecodeString(strings.ReplaceAll(text, "-", ""))
	if err != nil || len(raw) != len(g) {
		return g, false
	}
	return guid(raw), strings.EqualFold(guid(raw).String(), text)
}

// ParseUUID reads the text form of a UUID.
func ParseUUID(text string) (id [16]byte, ok bool) { return parseGUID(text) }

func (g guid) String() string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", g[:4], g[4:6], g[6:8], g[8:10], g[10:])
}

// mixed returns the order on disk, where the first three fields are little-endian.
func (g guid) mixed() guid {
	return guid{g[3], g[2], g[1], g[0], g[5], g[4], g[7], g[6], g[8], g[9], g[10], g[11], g[12], g[13], g[14], g[15]}
}

type gptHeader struct {
	Signature                            [8]byte
	Revision, HeaderSize, CRC, _         uint32
	This, Other, FirstUsable, LastUsable uint64 // sectors
	Disk                                 guid
	EntriesStart                         uint64
	Entries, EntrySize, EntriesCRC       uint32
}

type gptEntry struct {
	Type, ID                guid
	First, Last, Attributes uint64
	Name                    [36]uint16
}

// writeGPT writes the protective MBR and both copies of the table.
func writeGPT(w io.WriterAt, size int64, partitions []Partition, disk guid, bootCode []byte) error {
	var entries [gptEntries]gptEntry
	for i, p := range partitions {
		e := &entries[i]
		e.Type, e.ID = p.kind.mixed(), p.id.mixed()
		e.First, e.Last = uint64(p.start/sectorSize), uint64((p.start+p.Size)/sectorSize-1)
		copy(e.Name[:], utf16.Encode([]rune(p.Label)))
		if p.syslinux {
			e.Attributes = legacyBoot
		}
	}
	table, err := binary.Append(nil, le, entries[:])
	put := func(sector uint64, data []byte) {
		_, writeErr := w.WriteAt(data, int64(sector)*sectorSize)
		err = errors.Join(err, writeErr)
	}

	last := uint64(size/sectorSize - 1)
	put(0, protectiveMBR(last, bootCode))
	for _, at := range []struct{ this, other, entries uint64 }{{1, last, 2}, {last, 1, last - entrySectors}} {
		h := gptHeader{
			Signature: [8]byte([]byte("EFI PART")), Revision: 0x10000, HeaderSize: 92, This: at.this, Other: at.other,
			FirstUsable: 2 + entrySectors, LastUsable: last - 1 - entrySectors, Disk: disk.mixed(),
			EntriesStart: at.entries, Entries: gptEntries, EntrySize: gptEntrySize, EntriesCRC: crc32.ChecksumIEEE(table),
		}
		header, _ := binary.Append(nil, le, &h)
		le.PutUint32(header[16:], crc32.ChecksumIEEE(header))
		put(at.this, header)
		put(at.entries, table)
	}
	return err
}

func protectiveMBR(lastSector uint64, bootCode []byte) []byte {
	mbr := make([]byte, sectorSize)
	copy(mbr[:bootCodeSize], bootCode)
	// Not bootable, from CHS 0/0/2, of type 0xee, to the end of CHS, from sector 1.
	copy(mbr[446:], []byte{0, 0, 2, 0, 0xee, 0xff, 0xff, 0xff, 1, 0, 0, 0})
	le.PutUint32(mbr[458:], uint32(min(lastSector, math.MaxUint32)))
	mbr[510], mbr[511] = 0x55, 0xaa
	return mbr
}
