package disk

import "slices"

// A tableStyle has what the table of an input says and its lines do not express. A table
// that is written anew takes after it. The zero value gives the table of a new disk.
type tableStyle struct {
	signature   [entriesInMBR - bootCodeSize]byte // what lies between the boot code and the entries
	primaries   []mbrEntry
	geometry    geometry
	firstUsable int64 // the offset that a GPT's header states
}

// findPrimary returns the first old entry that passes a test. Its slot is 0 if there is none.
func (s *tableStyle) findPrimary(test func(mbrEntry) bool) slottedEntry {
	i := slices.IndexFunc(s.primaries, test)
	if i < 0 {
		return slottedEntry{}
	}
	return slottedEntry{s.primaries[i], i + 1}
}

// inheritStyle has a new table take after the one that the partitions come from, if that is of the same kind.
func (d *disk) inheritStyle(warn func(message string)) {
	i := slices.IndexFunc(d.partitions, func(p *Partition) bool {
		return p.origin != nil && p.origin.disk.isMBR == d.isMBR && p.origin.disk.sectorSize() == d.sectorSize()
	})
	if i < 0 {
		return
	}
	old := d.partitions[i].origin.disk
	d.style = old.style
	if d.isMBR {
		d.keepExtendedNumber()
		return
	}
	for index, e := range old.style.primaries {
		isTwin := func(p *SourcePartition) bool { return p.hybridSlot == index+1 }
		if e.isListed() && !slices.ContainsFunc(old.Partitions, isTwin) {
			const text = "the layout has changed, so entry %d of the hybrid MBR, which is not in the GPT, is left out"
			warn(d.partitions[i].pos.Errorf(text, index+1).Error())
		}
	}
}

// keepExtendedNumber moves a partition without number= that has taken the number of the old
// extended partition. The numbers were given before that one was known.
func (d *disk) keepExtendedNumber() {
	taken := map[int]*Partition{}
	for _, p := range d.partitions {
		taken[p.number] = p
	}
	p := taken[d.style.findPrimary(mbrEntry.isExtended).slot]
	if p != nil && p.line.Get("number") == "" && len(d.logicals()) > 0 {
		p.number = firstFreeNumber(taken, false)
	}
}

// keepEBR leaves the boot record of a logical partition where it was, unless that place is taken.
func (d *disk) keepEBR(p *Partition) {
	if p.origin == nil || p.origin.ebrGap <= p.ebrGap || p.Offset != p.origin.offset {
		return
	}
	start := p.Offset - p.origin.ebrGap
	isInTheWay := func(e extent) bool { return e.start < p.start() && start < e.end }
	if !slices.ContainsFunc(d.extents(), isInTheWay) {
		p.ebrGap = p.origin.ebrGap
	}
}
