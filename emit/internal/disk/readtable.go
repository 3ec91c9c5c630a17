package disk

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"mogrify/emit/internal/input"
)

// Is reports whether a file that starts with head is a partitioned disk. The boot
// sector of a filesystem ends in the same signature as an MBR, but has no plausible entries.
func Is(head []byte) bool {
	entries, ok := decodeMBR(head)
	if !ok {
		return false
	}
	if slices.ContainsFunc(entries, mbrEntry.isProtective) && bytes.HasPrefix(head[sectorSize:], []byte(gptSignature)) {
		return true
	}
	isImplausible := func(e mbrEntry) bool {
		return e.BootIndicator&^bootActive != 0 || e.isUsed() && e.StartingLBA == 0
	}
	return slices.ContainsFunc(entries, mbrEntry.isUsed) && !slices.ContainsFunc(entries, isImplausible)
}

// decodeMBR returns the four entries of an MBR or an EBR, and whether the sector ends in the boot signature.
func decodeMBR(sector []byte) ([]mbrEntry, bool) {
	if len(sector) < sectorSize || string(sector[sectorSize-2:sectorSize]) != "\x55\xaa" {
		return nil, false
	}
	entries := make([]mbrEntry, maxPrimaries)
	_, err := binary.Decode(sector[mbrEntriesOffset:], le, entries)
	return entries, err == nil
}

// ReadTable reads the partition table of f. It reads nothing of the partitions.
func ReadTable(f *input.File, warn func(message string)) (*Source, error) {
	head := f.Head()
	entries, ok := decodeMBR(head)
	if !ok {
		return nil, errors.New("it has no partition table")
	}
	s := &Source{File: f, settings: settings{minSize: f.Size}}
	s.tableExtents = []extent{{start: bootCodeSize, end: sectorSize, what: "the MBR"}}
	s.style.primaries = entries
	copy(s.style.signature[:], head[bootCodeSize:])
	for _, e := range entries {
		if e.isUsed() && !e.isProtective() {
			s.style.geometry.record(e, 0)
		}
	}
	var err error
	if slices.ContainsFunc(entries, mbrEntry.isProtective) {
		err = s.readGPT(entries, warn)
	} else {
		s.isMBR = true
		s.id = fmt.Sprintf("0x%08x", le.Uint32(head[bootCodeSize:]))
		err = s.readMBR(entries)
	}
	if err != nil {
		return nil, err
	}
	s.style.geometry.infer()
	all := s.extents()
	for i := 1; i < len(all); i++ {
		if before := all[i-1]; all[i].start < before.end {
			const text = "the table is damaged: %s, %s, overlaps %s, %s"
			return nil, fmt.Errorf(text, all[i].what, all[i], before.what, before)
		}
	}
	return s, nil
}

// extents returns the parts of the table and the partitions, in the order of the disk.
func (s *Source) extents() []extent {
	all := slices.Clone(s.tableExtents)
	for _, p := range s.Partitions {
		what := fmt.Sprint("partition ", p.Number)
		all = append(all, extent{start: p.offset, end: p.offset + p.File.Size, what: what})
	}
	slices.SortStableFunc(all, func(a, b extent) int { return cmp.Compare(a.start, b.start) })
	return all
}

// addPartition adds a partition that starts at firstLBA, and has the given number of sectors.
func (s *Source) addPartition(number int, firstLBA, sectors uint64) (*SourcePartition, error) {
	if len(s.Partitions) == maxPartitions || number > s.tableLength() {
		return nil, fmt.Errorf("partition %d: only %d partitions can be read", number, maxPartitions)
	}
	total := uint64(s.File.Size / s.sectorSize())
	if firstLBA > total || sectors > total-firstLBA {
		return nil, fmt.Errorf("partition %d ends after the disk does: %w", number, input.ErrCutShort)
	}
	p := &SourcePartition{Number: number, disk: s, offset: int64(firstLBA) * s.sectorSize()}
	p.File, _ = s.File.Section(p.offset, int64(sectors)*s.sectorSize()) // It lies within the disk.
	p.File.Name = fmt.Sprintf("%s: partition %d", s.File.Name, number)
	p.tableAttrs.Add("number", strconv.Itoa(number))
	p.tableAttrs.Add("offset", sizeText(p.offset))
	p.tableAttrs.Add("size", sizeText(p.File.Size))
	s.Partitions = append(s.Partitions, p)
	return p, nil
}
