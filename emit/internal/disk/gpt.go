package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"unicode/utf16"

	"mogrify/emit/internal/volume"
)

const (
	sectorSize     = 512
	gptEntries     = 128
	gptEntrySize   = 128
	entrySectors   = gptEntries * gptEntrySize / sectorSize
	entriesSize    = entrySectors * sectorSize
	defaultEntries = 2 * sectorSize // where the array lies
	backupSize     = entriesSize + sectorSize
	legacyBoot     = 1 << 2 // an attribute: gptmbr.bin boots this partition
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

// checkName fails if a name does not fit in a GPT's entry.
func checkName(name string) error {
	if most := len(gptEntry{}.Name); len(utf16.Encode([]rune(name))) > most {
		return fmt.Errorf("the name %q is longer than the %d characters of GPT", name, most)
	}
	return nil
}

// writeGPT writes sector 0 and both copies of the table.
func (t *table) writeGPT(w io.WriterAt) error {
	var entries [gptEntries]gptEntry
	for _, p := range t.partitions {
		e := &entries[p.number-1]
		e.Type, e.ID, e.Attributes = mixed(p.kind), mixed(p.id), p.flags
		e.First, e.Last = uint64(p.Offset/sectorSize), uint64(p.end()/sectorSize-1)
		copy(e.Name[:], utf16.Encode([]rune(p.name)))
		if p.isBootable() {
			e.Attributes |= legacyBoot
		}
	}
	array, err := binary.Append(nil, le, entries[:])
	put := func(sector uint64, data []byte) {
		_, writeErr := w.WriteAt(data, int64(sector)*sectorSize)
		err = errors.Join(err, writeErr)
	}

	put(0, mbrSector(t.bootCode, 0, t.protectiveEntries()))
	first, last := uint64(t.entriesOffset/sectorSize), uint64(t.size/sectorSize-1)
	for _, at := range []struct{ this, other, entries uint64 }{{1, last, first}, {last, 1, last - entrySectors}} {
		h := gptHeader{
			Signature: [8]byte([]byte("EFI PART")), Revision: 0x10000, HeaderSize: 92, This: at.this, Other: at.other,
			FirstUsable: first + entrySectors, LastUsable: last - 1 - entrySectors, Disk: mixed(t.guid),
			EntriesStart: at.entries, Entries: gptEntries, EntrySize: gptEntrySize, EntriesCRC: crc32.ChecksumIEEE(array),
		}
		header, _ := binary.Append(nil, le, &h)
		le.PutUint32(header[16:], crc32.ChecksumIEEE(header))
		put(at.this, append(header, make([]byte, sectorSize-len(header))...))
		put(at.entries, array)
	}
	return err
}

// protectiveEntries returns the MBR of a GPT. In a hybrid, the protective entry
// comes last and covers only the table, since boot ROMs look at the first entry.
func (t *table) protectiveEntries() (entries []mbrEntry) {
	for _, p := range t.partitions {
		if p.hasMBRType {
			entries = append(entries, p.mbrEntry(0))
		}
	}
	if entries != nil {
		return append(entries, newMBREntry(mbrProtective, sectorSize, t.entriesOffset+entriesSize, 0))
	}
	return []mbrEntry{{
		FirstCHS: chs(1), Type: mbrProtective, LastCHS: [3]byte{0xff, 0xff, 0xff},
		First: 1, Sectors: uint32(min(t.size/sectorSize-1, maxMBRSectors)),
	}}
}
