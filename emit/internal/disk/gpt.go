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

// checkName fails if a name does not fit in a GPT's entry.
func checkName(name string) error {
	if most := len(gptEntry{}.PartitionName); len(utf16.Encode([]rune(name))) > most {
		return fmt.Errorf("the name %q is longer than the %d characters of GPT", name, most)
	}
	return nil
}

// writeGPT writes sector 0 and both copies of the table.
func (t *partitionTable) writeGPT(w io.WriterAt) error {
	sectorOf := func(offset int64) uint64 { return uint64(offset / t.sectorSize()) }
	entries := make([]gptEntry, t.tableLength())
	firstUsable := t.style.firstUsable
	for _, p := range t.partitions {
		e := &entries[p.number-1]
		e.PartitionTypeGUID = mixedEndian(p.typeGUID)
		e.UniquePartitionGUID = mixedEndian(p.id)
		e.StartingLBA = sectorOf(p.Offset)
		e.EndingLBA = sectorOf(p.end()) - 1
		e.Attributes = p.flags
		copy(e.PartitionName[:], utf16.Encode([]rune(p.name)))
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
	// These are the LBAs of the header, of the other header and of the array, for the primary and the backup.
	copies := []struct{ this, other, array uint64 }{{1, last, sectorOf(t.arrayOffset())}, {last, 1, backupArray}}
	for _, at := range copies {
		h := gptHeader{
			Signature:                [8]byte([]byte(gptSignature)),
			Revision:                 0x10000, // version 1.0
			HeaderSize:               gptHeaderSize,
			MyLBA:                    at.this,
			AlternateLBA:             at.other,
			FirstUsableLBA:           sectorOf(max(firstUsable, t.arrayEnd())),
			LastUsableLBA:            backupArray - 1,
			DiskGUID:                 mixedEndian(t.guid),
			PartitionEntryLBA:        at.array,
			NumberOfPartitionEntries: uint32(len(entries)),
			SizeOfPartitionEntry:     gptEntrySize,
			PartitionEntryArrayCRC32: crc32.ChecksumIEEE(array),
		}
		header, _ := binary.Append(nil, le, &h)
		le.PutUint32(header[16:], crc32.ChecksumIEEE(header)) // This is the field HeaderCRC32.
		put(at.this, header)
		put(at.array, array)
	}
	return err
}

// protectiveEntries returns the entries of the MBR in front of a GPT. If some partitions have
// mbr-type=, the MBR is a hybrid that lists them too. In a new hybrid the protective entry comes
// last, because boot ROMs look at the first entry.
func (t *partitionTable) protectiveEntries() []mbrEntry {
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
	return assignSlots(append(listed, t.protectiveEntry(listed)))
}

// protectiveEntry returns the entry of type 0xee. It covers the whole disk, unless the MBR is a hybrid
// that also has hybridEntries for some partitions. Then it covers only the GPT's header and array.
func (t *partitionTable) protectiveEntry(hybridEntries []slottedEntry) slottedEntry {
	e := slottedEntry{mbrEntry: t.newMBREntry(mbrProtective, t.sectorSize(), t.arrayEnd(), 0)}
	isHybrid := hybridEntries != nil
	if !isHybrid {
		e.EndingCHS = [3]byte{0xff, 0xff, 0xff}
		e.SizeInLBA = uint32(min(t.size/t.sectorSize()-1, maxMBRSectors))
	}
	// If the table comes from an input disk, old is that disk's protective entry. Otherwise old is the zero value.
	old := t.style.findPrimary(func(e mbrEntry) bool { return e.isProtective() && e.StartingLBA == 1 })
	e.BootIndicator = old.BootIndicator // Some BIOSes boot only a disk that has an active entry.

	// The old entry starts at LBA 1, so its size is also its last LBA.
	overlapsOld := func(other slottedEntry) bool { return other.StartingLBA <= old.SizeInLBA }
	wasHybrid := slices.ContainsFunc(t.style.primaries, mbrEntry.isData)
	switch {
	case old.slot == 0 || wasHybrid != isHybrid: // The input has no comparable entry.
	case isHybrid && !slices.ContainsFunc(hybridEntries, overlapsOld), !isHybrid && old.SizeInLBA == maxMBRSectors:
		return old // The input's entry is still valid.
	default:
		e.slot = old.slot
	}
	return e
}
