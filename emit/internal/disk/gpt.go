package disk

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math"
	"unicode/utf16"

	"mogrify/emit/internal/volume"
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

// mixed returns the order on disk, where the first three fields are little-endian.
func mixed(g volume.GUID) volume.GUID {
	return volume.GUID{g[3], g[2], g[1], g[0], g[5], g[4], g[7], g[6], g[8], g[9], g[10], g[11], g[12], g[13], g[14], g[15]}
}

type gptHeader struct {
	Signature                            [8]byte
	Revision, HeaderSize, CRC, _         uint32
	This, Other, FirstUsable, LastUsable uint64 // sectors
	Disk                                 volume.GUID
	EntriesStart                         uint64
	Entries, EntrySize, EntriesCRC       uint32
}

type gptEntry struct {
	Type, ID                volume.GUID
	First, Last, Attributes uint64
	Name                    [36]uint16
}

// writeGPT writes the protective MBR and both copies of the table.
func writeGPT(w io.WriterAt, size int64, partitions []Partition, disk volume.GUID, bootCode []byte) error {
	var entries [gptEntries]gptEntry
	for i, p := range partitions {
		e := &entries[i]
		e.Type, e.ID = mixed(p.kind), mixed(p.id)
		e.First, e.Last = uint64(p.Offset/sectorSize), uint64((p.Offset+p.Size)/sectorSize-1)
		copy(e.Name[:], utf16.Encode([]rune(p.Label)))
		if p.Syslinux {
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
			FirstUsable: 2 + entrySectors, LastUsable: last - 1 - entrySectors, Disk: mixed(disk),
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
