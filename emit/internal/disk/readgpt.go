package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"

	"mogrify/emit/internal/volume"
)

// readGPTCopy reads and checks one copy of the GPT: the header at the given LBA, and its entry
// array. It adds both to s.tableExtents.
func (s *Source) readGPTCopy(at uint64) (h gptHeader, array []byte, err error) {
	unit := s.sectorSize()
	total := uint64(s.File.Size / unit)
	start := int64(min(at, total)) * unit
	sector, err := s.File.Bytes(start, unit)
	if err != nil {
		return h, nil, err
	}
	_, _ = binary.Decode(sector, le, &h) // A sector is long enough.
	clear(sector[16:20])                 // The checksum is computed with its own field set to zero.
	size := uint64(h.NumberOfPartitionEntries) * uint64(h.SizeOfPartitionEntry)
	switch {
	case string(h.Signature[:]) != gptSignature:
		return h, nil, errors.New("its header is missing")
	case h.HeaderSize < gptHeaderSize || int64(h.HeaderSize) > unit ||
		crc32.ChecksumIEEE(sector[:h.HeaderSize]) != h.HeaderCRC32:
		return h, nil, errors.New("its header has a wrong checksum")
	case h.MyLBA != at || h.SizeOfPartitionEntry < gptEntrySize || size > maxTableLength*gptEntrySize ||
		h.PartitionEntryLBA > total:
		return h, nil, errors.New("its header is damaged")
	}
	arrayStart := int64(h.PartitionEntryLBA) * unit
	array, err = s.File.Bytes(arrayStart, volume.RoundUp(int64(size), unit))
	if err != nil {
		return h, nil, err
	}
	if crc32.ChecksumIEEE(array[:size]) != h.PartitionEntryArrayCRC32 {
		return h, nil, errors.New("its array of entries has a wrong checksum")
	}
	s.tableExtents = append(s.tableExtents,
		extent{start: start, end: start + unit, what: "the GPT's header"},
		extent{start: arrayStart, end: arrayStart + int64(len(array)), what: "the GPT's array"})
	return h, array, nil
}

func (s *Source) hasGPTSignature(offset int64) bool {
	signature, _ := s.File.Bytes(offset, int64(len(gptSignature))) // A disk that ends earlier has none.
	return string(signature) == gptSignature
}

// readGPT reads the settings and the partitions of a GPT. The MBR in front of the GPT has mbrEntries,
// which may list some of the partitions too.
func (s *Source) readGPT(mbrEntries []mbrEntry, warn func(message string)) error {
	if !s.hasGPTSignature(sectorSize) && s.hasGPTSignature(largeSectorSize) {
		s.givenSectorSize = largeSectorSize
	}
	h, array, err := s.readGPTCopy(1) // The primary header lies in LBA 1.
	if err != nil {
		return fmt.Errorf("the GPT: %w; gdisk can restore it from its backup", err)
	}
	// The backup is read only to check it, and to record where it lies.
	if _, _, err := s.readGPTCopy(h.AlternateLBA); err != nil {
		warn(fmt.Sprintf("the backup of the GPT is not used: %v; is the file cut short?", err))
	}
	s.id = mixedEndian(h.DiskGUID).String()
	if offset := int64(h.PartitionEntryLBA) * s.sectorSize(); offset != s.arrayOffset() {
		s.givenArrayOffset = offset
	}
	if int(h.NumberOfPartitionEntries) != defaultTableLength {
		s.givenLength = int(h.NumberOfPartitionEntries)
	}
	s.style.firstUsable = int64(min(h.FirstUsableLBA, uint64(s.File.Size/s.sectorSize()))) * s.sectorSize()
	for i := range int(h.NumberOfPartitionEntries) {
		var e gptEntry
		_, _ = binary.Decode(array[i*int(h.SizeOfPartitionEntry):], le, &e) // The array has all entries.
		if e.PartitionTypeGUID == (volume.GUID{}) {
			continue
		}
		// The second test catches a number of sectors that overflows.
		if e.EndingLBA < e.StartingLBA || e.EndingLBA-e.StartingLBA+1 == 0 {
			return fmt.Errorf("partition %d ends before it starts", i+1)
		}
		p, err := s.addPartition(i+1, e.StartingLBA, e.EndingLBA-e.StartingLBA+1)
		if err != nil {
			return err
		}
		p.describeGPTEntry(&e, mbrEntries)
	}
	return nil
}

// describeGPTEntry turns a GPT entry, and the partition's entry in a hybrid MBR if it has one, into
// attributes.
func (p *SourcePartition) describeGPTEntry(e *gptEntry, hybrid []mbrEntry) {
	p.tableAttrs.Add("type", mixedEndian(e.PartitionTypeGUID).String())
	name := e.PartitionName[:]
	if end := slices.Index(name, 0); end >= 0 {
		name = name[:end]
	}
	addUnlessEmpty(&p.tableAttrs, "name", string(utf16.Decode(name)))
	if e.UniquePartitionGUID != (volume.GUID{}) {
		p.partUUID = mixedEndian(e.UniquePartitionGUID).String()
		p.tableAttrs.Add("partuuid", p.partUUID)
	}
	var bits []string
	for bit := range 64 {
		if e.Attributes>>bit&1 != 0 {
			bits = append(bits, strconv.Itoa(bit))
		}
	}
	addUnlessEmpty(&p.tableAttrs, "flags", strings.Join(bits, ","))
	hasSameStart := func(m mbrEntry) bool { return m.isData() && uint64(m.StartingLBA) == e.StartingLBA }
	i := slices.IndexFunc(hybrid, hasSameStart)
	if i < 0 {
		return
	}
	p.hybridSlot = i + 1
	p.tableAttrs.Add("mbr-type", fmt.Sprintf("0x%02x", hybrid[i].OSType))
	if hybrid[i].BootIndicator == bootActive {
		p.tableAttrs.Add("bootable", "true")
	}
}
