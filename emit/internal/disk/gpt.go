package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"unicode/utf16"

	"mogrify/emit/internal/volume"
)

const (
	sectorSize      = 512 // unless a GPT has larger ones
	largeSectorSize = 4096
	maxPartitions   = 128

	gptSignature   = "EFI PART"
	gptHeaderSize  = 92
	gptEntries     = 128 // the usual length of the array
	gptEntrySize   = 128
	maxTableLength = 8192
	legacyBoot     = 1 << 2 // an attribute: gptmbr.bin boots this partition
)

var le = binary.LittleEndian

// mixed returns the order on disk, where the first three fields are little-endian.
func mixed(g volume.GUID) volume.GUID {
	slices.Reverse(g[:4])
	slices.Reverse(g[4:6])
	slices.Reverse(g[6:8])
	return g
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
	sectorOf := func(offset int64) uint64 { return uint64(offset / t.sectorSize()) }
	entries := make([]gptEntry, t.tableLength())
	firstUsable := t.style.firstUsable
	for _, p := range t.partitions {
		e := &entries[p.number-1]
		e.Type, e.ID, e.Attributes = mixed(p.kind), mixed(p.id), p.flags
		e.First, e.Last = sectorOf(p.Offset), sectorOf(p.end())-1
		copy(e.Name[:], utf16.Encode([]rune(p.name)))
		if p.Syslinux {
			e.Attributes |= legacyBoot
		}
		firstUsable = min(firstUsable, p.Offset)
	}
	array, _ := binary.Append(nil, le, entries) // An entry has a fixed size.

	mbr := mbrSector(t.bootCode, t.style.signature[:], t.protectiveEntries())
	_, err := w.WriteAt(mbr, 0)
	put := func(sector uint64, data []byte) {
		padded := make([]byte, volume.RoundUp(int64(len(data)), t.sectorSize()))
		copy(padded, data)
		_, writeErr := w.WriteAt(padded, int64(sector)*t.sectorSize())
		err = errors.Join(err, writeErr)
	}
	last := sectorOf(t.size) - 1
	backupArray := last - sectorOf(t.arraySize())
	copies := []struct{ this, other, array uint64 }{{1, last, sectorOf(t.arrayOffset())}, {last, 1, backupArray}}
	for _, at := range copies {
		h := gptHeader{
			Signature: [8]byte([]byte(gptSignature)), Revision: 0x10000, HeaderSize: gptHeaderSize,
			This: at.this, Other: at.other, Disk: mixed(t.guid),
			FirstUsable: sectorOf(max(firstUsable, t.arrayEnd())), LastUsable: backupArray - 1,
			EntriesStart: at.array, Entries: uint32(len(entries)), EntrySize: gptEntrySize,
			EntriesCRC: crc32.ChecksumIEEE(array),
		}
		header, _ := binary.Append(nil, le, &h)
		le.PutUint32(header[16:], crc32.ChecksumIEEE(header))
		put(at.this, header)
		put(at.array, array)
	}
	return err
}

// protectiveEntries returns the MBR of a GPT. In a new hybrid, the protective entry
// comes last, since boot ROMs look at the first entry.
func (t *table) protectiveEntries() []mbrEntry {
	var listed []slottedEntry
	for _, p := range t.partitions {
		if !p.hasMBRType {
			continue
		}
		e := slottedEntry{mbrEntry: t.partitionEntry(p, 0)}
		if p.origin != nil {
			e.slot = p.origin.hybridSlot
		}
		listed = append(listed, e)
	}
	return arrange(append(listed, t.protectiveEntry(listed)))
}

// protectiveEntry covers the whole disk, or in a hybrid what comes before the listed partitions.
func (t *table) protectiveEntry(listed []slottedEntry) slottedEntry {
	e := slottedEntry{mbrEntry: t.newMBREntry(mbrProtective, t.sectorSize(), t.arrayEnd(), 0)}
	isHybrid := listed != nil
	if !isHybrid {
		e.LastCHS = [3]byte{0xff, 0xff, 0xff}
		e.Sectors = uint32(min(t.size/t.sectorSize()-1, maxMBRSectors))
	}
	old := t.style.findPrimary(func(e mbrEntry) bool { return e.isProtective() && e.First == 1 })
	e.Status = old.Status // Some BIOSes boot only a disk that has an active entry.

	reachesListed := func(other slottedEntry) bool { return other.First <= old.Sectors }
	switch wasHybrid := slices.ContainsFunc(t.style.primaries, mbrEntry.isListed); {
	case old.slot == 0 || wasHybrid != isHybrid:
	case isHybrid && !slices.ContainsFunc(listed, reachesListed), !isHybrid && old.Sectors == maxMBRSectors:
		return old
	default:
		e.slot = old.slot
	}
	return e
}
