package disk

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mogrify/emit/internal/volume"
	"mogrify/lexer"
)

// An extent is a range of the disk that holds a partition, a blob or a part of the table.
type extent struct {
	start, end int64
	what       string         // its name in a message
	pos        lexer.Position // zero for a part of the table
	advice     string         // a further way to resolve an overlap, if the user did not place the extent
	moveAdvice string         // how to move a partition of an input disk, whose line the user did not write
}

func (e extent) String() string {
	return fmt.Sprintf("from %s to %s", volume.ExactSizeText(e.start), volume.ExactSizeText(e.end))
}

// extents returns everything that has been placed so far, sorted by offset. Sector 0 is left out,
// because a blob may share that sector with the table.
func (d *disk) extents() (all []extent) {
	if d.keptTable != nil {
		// The first of the input table's extents is the MBR, in sector 0.
		for _, e := range d.keptTable.tableExtents[1:] {
			e.advice = "or drop it"
			all = append(all, e)
		}
	} else if !d.isMBR {
		header := d.sectorSize()
		all = append(all, extent{start: header, end: 2 * header, what: "the GPT's header", advice: orMBR})
		all = append(all, extent{
			start: d.arrayOffset(), end: d.arrayEnd(),
			what: "the GPT's array", advice: "or move the array with disk.gpt-entries",
		})
	}
	for _, b := range d.blobs {
		e := extent{start: b.offset, end: b.offset + b.Content.Size, what: "the blob", pos: b.pos}
		if b.Source == WholeDisk && b.Attr("archive") != "" {
			e.what = "the input's blob"
			e.advice = fmt.Sprintf("or drop that blob with <transform blob offset=%s$ -> drop>", sizeText(b.offset))
		}
		if e.start < e.end {
			all = append(all, e)
		}
	}
	for _, p := range d.partitions {
		if !p.isPlaced {
			continue
		}
		// A read-only filesystem may have no size until it is written.
		e := extent{start: p.start(), end: p.Offset + max(p.Size, sectorSize), what: p.displayName(), pos: p.pos}
		if pointsToDisk(&p.line) {
			const text = "let it move with <transform partition number=%d$ -> delete offset .*>"
			e.moveAdvice = fmt.Sprintf(text, p.number)
		}
		if p.ebrGap != 0 {
			e.what = strings.Replace(e.what, "partition", "logical partition", 1) + " with its boot record"
		}
		all = append(all, e)
	}
	slices.SortStableFunc(all, func(a, b extent) int { return cmp.Compare(a.start, b.start) })
	return all
}

// firstUsable returns the lowest offset that a partition can have.
func (d *disk) firstUsable() int64 {
	if d.isMBR || d.keptTable != nil {
		return sectorSize
	}
	return d.arrayEnd()
}

// checkPlaces reports the first overlap or impossible offset among the extents placed so far.
func (d *disk) checkPlaces() error {
	all := d.extents()
	for i := 1; i < len(all); i++ {
		if all[i].start < all[i-1].end {
			return overlapError(all[i], all[i-1])
		}
	}
	for _, p := range d.partitions {
		switch {
		case !p.isPlaced:
		case p.start() < d.firstUsable():
			const text = "the partition would overlap the table or lie before its end; give offset=%s or more"
			return p.pos.Errorf(text, volume.ExactSizeText(d.firstUsable()+p.ebrGap))
		case p.hasMBRType && p.end()/d.sectorSize() > maxMBRSectors:
			return p.pos.Errorf("the partition ends past the 2 TiB that an MBR reaches; " +
				"make it smaller, or use a plain GPT")
		}
	}
	return d.checkExtended()
}

// overlapError describes an overlap. If only one extent has advice, the error is reported at the
// line of the other extent, which the user placed. If both have advice, the error is reported at an
// extent that has a line, since a part of the table has no line.
func overlapError(e, other extent) error {
	if e.advice != "" && (other.advice == "" || other.pos != lexer.Position{}) {
		e, other = other, e
	}
	if other.advice != "" {
		const text = "%s, %s, overlaps %s, %s; give it another offset=, %s"
		return e.pos.Errorf(text, e.what, e, other.what, other, other.advice)
	}
	const text = "%s, %s, overlaps %s at %s, %s; give one of them another offset= or a smaller size"
	err := e.pos.Errorf(text, e.what, e, other.what, other.pos, other)
	if e.moveAdvice != "" {
		err = fmt.Errorf("%w, or %s", err, e.moveAdvice)
	}
	return err
}

// checkExtended checks that one extended partition can cover all logical partitions and no primary
// partition.
func (d *disk) checkExtended() error {
	logicals := slices.DeleteFunc(d.logicals(), func(p *Partition) bool { return !p.isPlaced })
	if !d.isMBR || len(logicals) == 0 || d.keptTable != nil {
		return nil
	}
	for i, p := range logicals[1:] {
		if before := logicals[i]; p.Offset < before.Offset {
			const text = "the logical partition %d lies before number %d at %s; number them in the order of the disk"
			return p.pos.Errorf(text, p.number, before.number, before.pos)
		}
	}
	first, last := logicals[0], logicals[len(logicals)-1]
	for _, p := range d.partitions {
		if p.isPlaced && !d.isLogical(p) && p.Offset > first.Offset && p.Offset < last.Offset {
			const text = "the primary partition overlaps the extended one, since it lies between the logical ones " +
				"at %s and %s; move it, or give it a number from 5 on"
			return p.pos.Errorf(text, first.pos, last.pos)
		}
	}
	return nil
}

// firstFit returns the first multiple of 1 MiB, at or after offset, at which size bytes are free.
func (d *disk) firstFit(offset, size int64) int64 {
	offset = volume.RoundUpToMiB(offset)
	for _, e := range d.extents() {
		if e.start < offset+size && offset < e.end {
			offset = volume.RoundUpToMiB(e.end)
		}
	}
	return offset
}

// usedSize returns the end of the last extent placed so far, rounded up to a sector.
func (d *disk) usedSize() int64 {
	end := int64(sectorSize)
	for _, e := range d.extents() {
		end = max(end, e.end)
	}
	return volume.RoundUp(end, d.sectorSize())
}

// chooseSize returns the size of the whole disk, which is at least disk.size. If disk.size leaves no room for
// the backup of a new GPT, the disk gets an extra mebibyte or more for that backup.
func (d *disk) chooseSize() int64 {
	used, least := d.usedSize(), volume.RoundUp(d.minSize, d.sectorSize())
	backupSize := d.arraySize() + d.sectorSize()
	switch {
	case d.keptTable != nil && used <= least:
		return d.minSize
	case d.isMBR || d.keptTable != nil:
		return max(used, least)
	case least >= used+backupSize:
		return least
	}
	return volume.RoundUpToMiB(used) + volume.RoundUpToMiB(backupSize)
}
