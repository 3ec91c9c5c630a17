package disk

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/volume"
	"mogrify/lexer"
)

// Is reports whether a file that starts with head is a partitioned disk. The boot
// sector of a filesystem ends as an MBR does, but has no plausible entries.
func Is(head []byte) bool {
	entries, ok := decodeMBR(head)
	if !ok {
		return false
	}
	if slices.ContainsFunc(entries, mbrEntry.isProtective) && bytes.HasPrefix(head[sectorSize:], []byte(gptSignature)) {
		return true
	}
	isImplausible := func(e mbrEntry) bool { return e.Status&^active != 0 || e.isUsed() && e.First == 0 }
	return slices.ContainsFunc(entries, mbrEntry.isUsed) && !slices.ContainsFunc(entries, isImplausible)
}

func decodeMBR(sector []byte) ([]mbrEntry, bool) {
	if len(sector) < sectorSize || string(sector[sectorSize-2:sectorSize]) != "\x55\xaa" {
		return nil, false
	}
	entries := make([]mbrEntry, primaries)
	_, err := binary.Decode(sector[entriesInMBR:], le, entries)
	return entries, err == nil
}

// ReadTable reads the partition table of f. It reads nothing of the partitions.
func ReadTable(f *input.File, warn func(message string)) (*Source, error) {
	head := f.Head()
	entries, ok := decodeMBR(head)
	if !ok {
		return nil, errors.New("it has no partition table")
	}
	s := &Source{File: f, settings: settings{leastSize: f.Size}}
	s.tables = []extent{{start: bootCodeSize, end: sectorSize, what: "the MBR"}}
	s.style.primaries = entries
	copy(s.style.signature[:], head[bootCodeSize:])
	for _, e := range entries {
		if e.isUsed() && !e.isProtective() {
			s.style.geometry.note(e, 0)
		}
	}
	var err error
	if slices.ContainsFunc(entries, mbrEntry.isProtective) {
		err = s.readGPT(entries, warn)
	} else {
		s.isMBR, s.id = true, fmt.Sprintf("0x%08x", le.Uint32(head[bootCodeSize:]))
		err = s.readMBR(entries)
	}
	if err != nil {
		return nil, err
	}
	s.style.geometry.infer()
	all := s.extents()
	for i := 1; i < len(all); i++ {
		if before := all[i-1]; all[i].start < before.end {
			return nil, fmt.Errorf("the table is damaged: %s, %s, overlaps %s, %s", all[i].what, all[i], before.what, before)
		}
	}
	return s, nil
}

// extents returns the parts of the table and the partitions, in the order of the disk.
func (s *Source) extents() []extent {
	all := slices.Clone(s.tables)
	for _, p := range s.Partitions {
		all = append(all, extent{start: p.offset, end: p.offset + p.File.Size, what: fmt.Sprint("partition ", p.Number)})
	}
	slices.SortStableFunc(all, func(a, b extent) int { return cmp.Compare(a.start, b.start) })
	return all
}

func (s *Source) addPartition(number int, first, sectors uint64) (*SourcePartition, error) {
	if len(s.Partitions) == maxPartitions || number > s.tableLength() {
		return nil, fmt.Errorf("partition %d: only %d partitions can be read", number, maxPartitions)
	}
	total := uint64(s.File.Size / s.sectorSize())
	if first > total || sectors > total-first {
		return nil, fmt.Errorf("partition %d ends after the disk does: %w", number, input.ErrCutShort)
	}
	p := &SourcePartition{Number: number, disk: s, offset: int64(first) * s.sectorSize()}
	p.File, _ = s.File.Section(p.offset, int64(sectors)*s.sectorSize()) // It lies within the disk.
	p.File.Name = fmt.Sprintf("%s: partition %d", s.File.Name, number)
	p.entry.Add("number", strconv.Itoa(number))
	p.entry.Add("offset", sizeText(p.offset))
	p.entry.Add("size", sizeText(p.File.Size))
	s.Partitions = append(s.Partitions, p)
	return p, nil
}

func (s *Source) addMBRPartition(number int, e mbrEntry, base uint64) error {
	p, err := s.addPartition(number, base+uint64(e.First), uint64(e.Sectors))
	if err != nil {
		return err
	}
	if number > primaries {
		p.ebrGap = int64(e.First) * sectorSize
		s.style.geometry.note(e, int64(base))
	}
	p.partUUID = fmt.Sprintf("%s-%02x", strings.TrimPrefix(s.id, "0x"), number)
	p.entry.Add("type", fmt.Sprintf("0x%02x", e.Type))
	if e.Status == active {
		p.entry.Add("bootable", "true")
	}
	return nil
}

func (s *Source) readMBR(entries []mbrEntry) error {
	var extended *mbrEntry
	for i, e := range entries {
		switch {
		case e.isExtended() && extended != nil:
			return fmt.Errorf("partition %d is a second extended partition", i+1)
		case e.isExtended():
			extended = &e
		case e.isUsed():
			if err := s.addMBRPartition(i+1, e, 0); err != nil {
				return err
			}
		}
	}
	if extended == nil {
		return nil
	}
	return s.readLogicals(uint64(extended.First))
}

// readLogicals follows the chain of EBRs that starts at the sector first.
func (s *Source) readLogicals(first uint64) error {
	number := primaries + 1
	var seen []uint64
	for at := first; ; {
		if slices.Contains(seen, at) || len(seen) > 2*maxPartitions {
			return fmt.Errorf("partition %d: the chain of extended boot records loops, or is too long", number)
		}
		seen = append(seen, at)
		start := int64(at) * sectorSize
		sector, err := s.File.Bytes(start, sectorSize)
		if err != nil {
			return fmt.Errorf("partition %d: its extended boot record: %w", number, err)
		}
		entries, ok := decodeMBR(sector)
		switch {
		case !ok && at == first: // Some tools write no record into an empty extended partition.
			return nil
		case !ok:
			return fmt.Errorf("partition %d: its extended boot record is damaged", number)
		}
		s.tables = append(s.tables, extent{start: start, end: start + sectorSize, what: "an extended boot record"})
		for _, e := range entries {
			if !e.isUsed() || e.isExtended() {
				continue
			}
			if err := s.addMBRPartition(number, e, at); err != nil {
				return err
			}
			number++
		}
		next := slices.IndexFunc(entries, mbrEntry.isExtended)
		if next < 0 {
			return nil
		}
		at = first + uint64(entries[next].First)
	}
}

// readGPTCopy reads and checks the header in a sector, and its array.
func (s *Source) readGPTCopy(at uint64) (h gptHeader, array []byte, err error) {
	unit := s.sectorSize()
	total := uint64(s.File.Size / unit)
	start := int64(min(at, total)) * unit
	sector, err := s.File.Bytes(start, unit)
	if err != nil {
		return h, nil, err
	}
	_, _ = binary.Decode(sector, le, &h) // A sector is long enough.
	clear(sector[16:20])                 // The checksum is taken without itself.
	size := uint64(h.Entries) * uint64(h.EntrySize)
	switch {
	case string(h.Signature[:]) != gptSignature:
		return h, nil, errors.New("its header is missing")
	case h.HeaderSize < gptHeaderSize || int64(h.HeaderSize) > unit ||
		crc32.ChecksumIEEE(sector[:h.HeaderSize]) != h.CRC:
		return h, nil, errors.New("its header has a wrong checksum")
	case h.This != at || h.EntrySize < gptEntrySize || size > maxTableLength*gptEntrySize || h.EntriesStart > total:
		return h, nil, errors.New("its header is damaged")
	}
	arrayStart := int64(h.EntriesStart) * unit
	array, err = s.File.Bytes(arrayStart, volume.RoundUp(int64(size), unit))
	if err != nil {
		return h, nil, err
	}
	if crc32.ChecksumIEEE(array[:size]) != h.EntriesCRC {
		return h, nil, errors.New("its array of entries has a wrong checksum")
	}
	s.tables = append(s.tables,
		extent{start: start, end: start + unit, what: "the GPT's header"},
		extent{start: arrayStart, end: arrayStart + int64(len(array)), what: "the GPT's array"})
	return h, array, nil
}

func (s *Source) hasGPTSignature(offset int64) bool {
	signature, _ := s.File.Bytes(offset, int64(len(gptSignature))) // A disk that ends earlier has none.
	return string(signature) == gptSignature
}

func (s *Source) readGPT(hybrid []mbrEntry, warn func(message string)) error {
	if !s.hasGPTSignature(sectorSize) && s.hasGPTSignature(largeSectorSize) {
		s.givenSectorSize = largeSectorSize
	}
	h, array, err := s.readGPTCopy(1)
	if err != nil {
		return fmt.Errorf("the GPT: %w; gdisk can restore it from its backup", err)
	}
	if _, _, err := s.readGPTCopy(h.Other); err != nil {
		warn(fmt.Sprintf("the backup of the GPT is not used: %v", err))
	}
	s.id = mixed(h.Disk).String()
	if offset := int64(h.EntriesStart) * s.sectorSize(); offset != s.arrayOffset() {
		s.givenArrayOffset = offset
	}
	if int(h.Entries) != gptEntries {
		s.givenLength = int(h.Entries)
	}
	s.style.firstUsable = int64(min(h.FirstUsable, uint64(s.File.Size/s.sectorSize()))) * s.sectorSize()
	for i := range int(h.Entries) {
		var e gptEntry
		_, _ = binary.Decode(array[i*int(h.EntrySize):], le, &e) // The array has all entries.
		if e.Type == (volume.GUID{}) {
			continue
		}
		if e.Last < e.First || e.Last-e.First+1 == 0 {
			return fmt.Errorf("partition %d ends before it starts", i+1)
		}
		p, err := s.addPartition(i+1, e.First, e.Last-e.First+1)
		if err != nil {
			return err
		}
		p.describeGPTEntry(&e, hybrid)
	}
	return nil
}

func (p *SourcePartition) describeGPTEntry(e *gptEntry, hybrid []mbrEntry) {
	p.entry.Add("type", mixed(e.Type).String())
	name := e.Name[:]
	if end := slices.Index(name, 0); end >= 0 {
		name = name[:end]
	}
	addUnlessEmpty(&p.entry, "name", string(utf16.Decode(name)))
	if e.ID != (volume.GUID{}) {
		p.partUUID = mixed(e.ID).String()
		p.entry.Add("partuuid", p.partUUID)
	}
	var bits []string
	for bit := range 64 {
		if e.Attributes>>bit&1 != 0 {
			bits = append(bits, strconv.Itoa(bit))
		}
	}
	addUnlessEmpty(&p.entry, "flags", strings.Join(bits, ","))
	i := slices.IndexFunc(hybrid, func(twin mbrEntry) bool { return twin.isListed() && uint64(twin.First) == e.First })
	if i < 0 {
		return
	}
	p.hybridSlot = i + 1
	p.entry.Add("mbr-type", fmt.Sprintf("0x%02x", hybrid[i].Type))
	if hybrid[i].Status == active {
		p.entry.Add("bootable", "true")
	}
}

func addUnlessEmpty(line *lexer.Action, name, value string) {
	if value != "" {
		line.Add(name, value)
	}
}

// sizeText returns a number of bytes in the largest unit that is exact.
func sizeText(size int64) string {
	unit := ""
	for _, larger := range []string{"K", "M", "G", "T"} {
		if size == 0 || size%1024 != 0 {
			break
		}
		size, unit = size/1024, larger
	}
	return strconv.FormatInt(size, 10) + unit
}
