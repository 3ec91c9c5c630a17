package disk

import (
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"slices"
)

// The layout of a master boot record, which an extended boot record (EBR) has too.
const (
	bootCodeSize  = 440
	entriesInMBR  = 446 // the offset of the first entry
	primaries     = 4
	maxMBRSectors = math.MaxUint32
	active        = 0x80
)

// The types of partition that have a meaning to the table itself, and that of Linux.
const (
	mbrNextEBR       = 0x05
	mbrExtended      = 0x0f
	mbrLinux         = 0x83
	mbrLinuxExtended = 0x85
	mbrProtective    = 0xee
)

type mbrEntry struct {
	Status         byte
	FirstCHS       [3]byte
	Type           byte
	LastCHS        [3]byte
	First, Sectors uint32
}

func (e mbrEntry) isUsed() bool       { return e.Type != 0 && e.Sectors != 0 }
func (e mbrEntry) isProtective() bool { return e.Type == mbrProtective }

func (e mbrEntry) isExtended() bool {
	return e.isUsed() && (e.Type == mbrExtended || e.Type == mbrNextEBR || e.Type == mbrLinuxExtended)
}

// isListed reports whether e stands for a partition with data, and not for a part of the table.
func (e mbrEntry) isListed() bool { return e.isUsed() && !e.isProtective() && !e.isExtended() }

// A slottedEntry is a primary entry and its place in the MBR, from 1. Slot 0 stands for any.
type slottedEntry struct {
	mbrEntry
	slot int
}

// arrange gives each of at most four entries its slot if that is free, and then the others the first free ones.
func arrange(wanted []slottedEntry) []mbrEntry {
	entries := make([]mbrEntry, primaries)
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

// newMBREntry describes the bytes from start to end. Its first sector is counted from base.
func (t *table) newMBREntry(kind byte, start, end, base int64) mbrEntry {
	size, g := t.sectorSize(), &t.style.geometry
	return mbrEntry{
		FirstCHS: g.chs(start / size), Type: kind, LastCHS: g.chs(end/size - 1),
		First: uint32((start - base) / size), Sectors: uint32((end - start) / size),
	}
}

func (t *table) partitionEntry(p *Partition, base int64) mbrEntry {
	e := t.newMBREntry(p.mbrType, p.Offset, p.end(), base)
	if p.bootable || p.Syslinux {
		e.Status = active
	}
	return e
}

// start returns the offset of p, or of its EBR if it is a logical partition.
func (p *Partition) start() int64 { return p.Offset - p.ebrGap }

func mbrSector(bootCode, signature []byte, entries []mbrEntry) []byte {
	sector := make([]byte, sectorSize)
	copy(sector[:bootCodeSize], bootCode)
	copy(sector[bootCodeSize:], signature)
	_, _ = binary.Encode(sector[entriesInMBR:], le, entries) // There is room for four.
	copy(sector[sectorSize-2:], "\x55\xaa")
	return sector
}

// logicals returns the logical partitions of an MBR, in the order of their numbers.
func (t *table) logicals() []*Partition {
	all := slices.DeleteFunc(slices.Clone(t.partitions), func(p *Partition) bool { return p.number <= primaries })
	slices.SortFunc(all, func(a, b *Partition) int { return a.number - b.number })
	return all
}

// extendedEntry holds the logical partitions. It keeps the type and the slot of the old one,
// and its free room as far as no primary partition needs that.
func (t *table) extendedEntry(logicals []*Partition) slottedEntry {
	old := t.style.findPrimary(mbrEntry.isExtended)
	start := logicals[0].start()
	end := min((int64(old.First)+int64(old.Sectors))*sectorSize, t.size)
	for _, p := range t.partitions {
		if p.number <= primaries && p.Offset > start {
			end = min(end, p.Offset)
		}
	}
	end = max(end, logicals[len(logicals)-1].end())
	e := t.newMBREntry(cmp.Or(old.Type, mbrExtended), start, end, 0)
	e.Status = old.Status
	return slottedEntry{e, old.slot}
}

// writeMBR writes sector 0, and the chain of EBRs.
func (t *table) writeMBR(w io.WriterAt) error {
	var entries []slottedEntry
	for _, p := range t.partitions {
		if p.number <= primaries {
			entries = append(entries, slottedEntry{t.partitionEntry(p, 0), p.number})
		}
	}
	logicals := t.logicals()
	if len(logicals) > 0 {
		entries = append(entries, t.extendedEntry(logicals))
	}
	signature := t.style.signature
	le.PutUint32(signature[:], t.signature)
	_, err := w.WriteAt(mbrSector(t.bootCode, signature[:], arrange(entries)), 0)
	for i, p := range logicals {
		// An EBR counts its partition from itself, and the next EBR from the first.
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
