package disk

import (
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

// chs returns the cylinder, head and sector in the usual geometry, or the last
// that three bytes can express.
func chs(sector int64) [3]byte {
	const heads, perTrack, cylinders = 255, 63, 1024
	sector = min(sector, cylinders*heads*perTrack-1)
	cylinder, head := sector/(heads*perTrack), sector/perTrack%heads
	return [3]byte{byte(head), byte(sector%perTrack+1) | byte(cylinder>>8)<<6, byte(cylinder)}
}

// newMBREntry describes the bytes from start to end. Its first sector is counted from base.
func newMBREntry(kind byte, start, end, base int64) mbrEntry {
	return mbrEntry{
		FirstCHS: chs(start / sectorSize), Type: kind, LastCHS: chs(end/sectorSize - 1),
		First: uint32((start - base) / sectorSize), Sectors: uint32((end - start) / sectorSize),
	}
}

func (p *Partition) mbrEntry(base int64) mbrEntry {
	e := newMBREntry(p.mbrType, p.Offset, p.end(), base)
	if p.isBootable() {
		e.Status = active
	}
	return e
}

// start returns the offset of p, or of its EBR if it is a logical partition.
func (p *Partition) start() int64 { return p.Offset - p.ebrGap }

func mbrSector(bootCode []byte, signature uint32, entries []mbrEntry) []byte {
	sector := make([]byte, sectorSize)
	copy(sector[:bootCodeSize], bootCode)
	le.PutUint32(sector[bootCodeSize:], signature)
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

// writeMBR writes sector 0, and the chain of EBRs.
func (t *table) writeMBR(w io.WriterAt) error {
	entries := make([]mbrEntry, primaries)
	for _, p := range t.partitions {
		if p.number <= primaries {
			entries[p.number-1] = p.mbrEntry(0)
		}
	}
	logicals := t.logicals()
	if len(logicals) > 0 {
		free := slices.Index(entries, mbrEntry{})
		entries[free] = newMBREntry(mbrExtended, logicals[0].start(), logicals[len(logicals)-1].end(), 0)
	}
	_, err := w.WriteAt(mbrSector(t.bootCode, t.signature, entries), 0)
	for i, p := range logicals {
		// An EBR counts its partition from itself, and the next EBR from the first.
		chain := []mbrEntry{p.mbrEntry(p.start())}
		if i+1 < len(logicals) {
			next := logicals[i+1]
			chain = append(chain, newMBREntry(mbrNextEBR, next.start(), next.end(), logicals[0].start()))
		}
		_, writeErr := w.WriteAt(mbrSector(nil, 0, chain), p.start())
		err = errors.Join(err, writeErr)
	}
	return err
}
