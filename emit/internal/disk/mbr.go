package disk

import (
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"slices"
)

// A slottedEntry is a primary entry and the slot of the MBR that it should get, counted from 1.
// Slot 0 means that any slot will do.
type slottedEntry struct {
	mbrEntry
	slot int
}

// assignSlots returns the four entries of an MBR. Each of the at most four wanted entries gets the
// slot that it asks for, if that slot is free. The other entries then fill the first free slots.
func assignSlots(wanted []slottedEntry) []mbrEntry {
	entries := make([]mbrEntry, maxPrimaries)
	var rest []mbrEntry
	for _, e := range wanted {
		if e.slot != 0 && entries[e.slot-1] == (mbrEntry{}) {
			entries[e.slot-1] = e.mbrEntry
		} else {
			rest = append(rest, e.mbrEntry)
		}
	}
	for _, e := range rest {
		entries[slices.Index(entries, mbrEntry{})] = e
	}
	return entries
}

// newMBREntry returns an entry for the bytes from start to end. Its StartingLBA is relative to
// baseOffset, which is in bytes.
func (t *partitionTable) newMBREntry(kind byte, start, end, baseOffset int64) mbrEntry {
	size, g := t.sectorSize(), &t.style.geometry
	return mbrEntry{
		OSType:      kind,
		StartingCHS: g.chs(start / size),
		EndingCHS:   g.chs(end/size - 1),
		StartingLBA: uint32((start - baseOffset) / size),
		SizeInLBA:   uint32((end - start) / size),
	}
}

// partitionEntry returns the entry for p. Its StartingLBA is relative to baseOffset, which is 0 for an
// entry in the MBR itself.
func (t *partitionTable) partitionEntry(p *Partition, baseOffset int64) mbrEntry {
	e := t.newMBREntry(p.mbrType, p.Offset, p.end(), baseOffset)
	if p.bootable || p.Syslinux {
		e.BootIndicator = bootActive
	}
	return e
}

// start returns the offset of p, or of its EBR if it is a logical partition.
func (p *Partition) start() int64 { return p.Offset - p.ebrGap }

// mbrSector encodes an MBR or an EBR. The signature is the disk's id, which follows the boot code.
func mbrSector(bootCode, signature []byte, entries []mbrEntry) []byte {
	sector := make([]byte, sectorSize)
	copy(sector[:bootCodeSize], bootCode)
	copy(sector[bootCodeSize:], signature)
	_, _ = binary.Encode(sector[mbrEntriesOffset:], le, entries) // The sector has room for all four entries.
	copy(sector[sectorSize-2:], "\x55\xaa")
	return sector
}

// logicals returns the logical partitions of an MBR, in the order of their numbers.
func (t *partitionTable) logicals() []*Partition {
	all := slices.DeleteFunc(slices.Clone(t.partitions), func(p *Partition) bool { return p.number <= maxPrimaries })
	slices.SortFunc(all, func(a, b *Partition) int { return a.number - b.number })
	return all
}

// extendedEntry returns the entry of the extended partition, which holds the logical partitions. If
// the input had an extended partition, its type and slot are kept. Its free space at the end is
// kept too, up to the next primary partition.
func (t *partitionTable) extendedEntry(logicals []*Partition) slottedEntry {
	old := t.style.findPrimary(mbrEntry.isExtended)
	start := logicals[0].start()
	end := min((int64(old.StartingLBA)+int64(old.SizeInLBA))*sectorSize, t.size)
	for _, p := range t.partitions {
		if p.number <= maxPrimaries && p.Offset > start {
			end = min(end, p.Offset)
		}
	}
	end = max(end, logicals[len(logicals)-1].end())
	e := t.newMBREntry(cmp.Or(old.OSType, mbrExtended), start, end, 0)
	e.BootIndicator = old.BootIndicator
	return slottedEntry{e, old.slot}
}

// writeMBR writes sector 0, and the chain of EBRs.
func (t *partitionTable) writeMBR(w io.WriterAt) error {
	var entries []slottedEntry
	for _, p := range t.partitions {
		if p.number <= maxPrimaries {
			entries = append(entries, slottedEntry{t.partitionEntry(p, 0), p.number})
		}
	}
	logicals := t.logicals()
	if len(logicals) > 0 {
		entries = append(entries, t.extendedEntry(logicals))
	}
	// Six bytes lie between the boot code and the entries. The first four get the disk's id, and the
	// other two keep the values that they had in the input.
	signature := t.style.signature
	le.PutUint32(signature[:], t.signature)
	_, err := w.WriteAt(mbrSector(t.bootCode, signature[:], assignSlots(entries)), 0)
	for i, p := range logicals {
		// In an EBR, the partition's start is relative to that EBR, and the start of the next EBR
		// is relative to the first EBR.
		chain := []mbrEntry{t.partitionEntry(p, p.start())}
		if i+1 < len(logicals) {
			next := logicals[i+1]
			chain = append(chain, t.newMBREntry(mbrNextEBR, next.start(), next.end(), logicals[0].start()))
		}
		_, writeErr := w.WriteAt(mbrSector(nil, nil, chain), p.start())
		err = errors.Join(err, writeErr)
	}
	return err
}
