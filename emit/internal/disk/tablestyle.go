package disk

import "slices"

// A tableStyle holds the details of an input's table that lines cannot express. A rewritten table
// keeps these details. The zero value gives the table of a new disk.
type tableStyle struct {
	signature   [mbrEntriesOffset - bootCodeSize]byte // what lies between the boot code and the entries
	primaries   []mbrEntry                            // the four entries of the input's MBR
	geometry    geometry
	firstUsable int64 // the FirstUsableLBA of a GPT's header, as an offset in bytes
}

// findPrimary returns the input's first primary entry that passes a test. The slot is 0 if there is
// no such entry.
func (s *tableStyle) findPrimary(test func(mbrEntry) bool) slottedEntry {
	i := slices.IndexFunc(s.primaries, test)
	if i < 0 {
		return slottedEntry{}
	}
	return slottedEntry{s.primaries[i], i + 1}
}

// inheritStyle takes the style of the first input disk that has the same kind of table and the same sector
// size. It warns of each entry of a hybrid MBR that the new table will not have.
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
		ownsEntry := func(p *SourcePartition) bool { return p.hybridSlot == index+1 }
		if e.isData() && !slices.ContainsFunc(old.Partitions, ownsEntry) {
			const text = "the layout has changed, so entry %d of the hybrid MBR, which is not in the GPT, is left out"
			warn(d.partitions[i].pos.Errorf(text, index+1).Error())
		}
	}
}

// keepExtendedNumber frees the number of the input's extended partition, if a partition without
// number= has taken it. That can happen because numbers are assigned before the input is read.
func (d *disk) keepExtendedNumber() {
	taken := map[int]*Partition{}
	for _, p := range d.partitions {
		taken[p.number] = p
	}
	p := taken[d.style.findPrimary(mbrEntry.isExtended).slot]
	if p != nil && p.line.Get("number") == "" && len(d.logicals()) > 0 {
		// firstFreeNumber need not reserve a number for the extended partition. The old number of p stays in
		// taken, and so is already reserved.
		p.number = firstFreeNumber(taken, false)
	}
}

// keepEBR leaves the extended boot record (EBR) of a logical partition at its offset in the input, unless
// something else now lies there. The caller has put the EBR in the sector just before the partition, so there
// is work to do only if the input had a wider gap and the partition has not moved.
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
