package disk

import (
	"fmt"
	"slices"
	"strings"
)

// addMBRPartition adds the partition of an entry. The entry's StartingLBA counts from baseLBA, which
// is 0 for a primary partition, and the sector of the EBR for a logical partition.
func (s *Source) addMBRPartition(number int, e mbrEntry, baseLBA uint64) error {
	p, err := s.addPartition(number, baseLBA+uint64(e.StartingLBA), uint64(e.SizeInLBA))
	if err != nil {
		return err
	}
	if number > maxPrimaries {
		p.ebrGap = int64(e.StartingLBA) * sectorSize
		s.style.geometry.record(e, int64(baseLBA))
	}
	p.partUUID = fmt.Sprintf("%s-%02x", strings.TrimPrefix(s.id, "0x"), number)
	p.tableAttrs.Add("type", fmt.Sprintf("0x%02x", e.OSType))
	if e.BootIndicator == bootActive {
		p.tableAttrs.Add("bootable", "true")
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
	return s.readLogicals(uint64(extended.StartingLBA))
}

// readLogicals follows the chain of EBRs that starts at firstLBA.
func (s *Source) readLogicals(firstLBA uint64) error {
	number := maxPrimaries + 1
	var seen []uint64
	for at := firstLBA; ; {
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
		case !ok && at == firstLBA: // Some tools write no record into an empty extended partition.
			return nil
		case !ok:
			return fmt.Errorf("partition %d: its extended boot record is damaged", number)
		}
		ebr := extent{start: start, end: start + sectorSize, what: "an extended boot record"}
		s.tableExtents = append(s.tableExtents, ebr)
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
		at = firstLBA + uint64(entries[next].StartingLBA)
	}
}
