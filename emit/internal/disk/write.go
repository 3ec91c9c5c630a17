package disk

import (
	"cmp"
	"context"
	"os"
	"slices"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tempfile"
)

// writePartitions places and writes all partitions.
//
// A read-only filesystem can only be appended to f, because the growth of f gives its size. So nothing
// may have been written beyond its offset yet. The partitions with offset= therefore go first, in the
// order of their offsets. Each other partition then takes the first gap after the partitions that
// precede it in d.partitions. If that gap is not at the end of f, a read-only filesystem is first
// written to a temporary file, its spool, which also gives its size.
func (d *disk) writePartitions(ctx context.Context, j *format.Job, f *os.File) error {
	var fixed []*Partition
	for _, p := range d.partitions {
		switch {
		// In a new table, each logical partition needs room for its EBR before it. A partition with offset= gets one
		// sector. Any other gets a mebibyte, so that the partition stays aligned.
		case !d.isLogical(p) || d.keptTable != nil:
		case p.isPlaced:
			p.ebrGap = sectorSize
		default:
			p.ebrGap = volume.Mebibyte
		}
		if p.isPlaced {
			fixed = append(fixed, p)
		}
	}
	slices.SortFunc(fixed, func(a, b *Partition) int { return cmp.Compare(a.Offset, b.Offset) })
	for _, p := range fixed {
		if p.ebrGap != 0 {
			d.keepEBR(p)
		}
	}
	if err := d.checkPlaces(); err != nil {
		return err
	}
	for _, p := range fixed {
		if err := d.writeInPlace(ctx, j, f, p); err != nil {
			return err
		}
	}

	end := d.firstUsable()
	for _, p := range d.partitions {
		if !p.isPlaced {
			if err := d.placeAndWrite(ctx, j, f, p, end); err != nil {
				return err
			}
		}
		end = max(end, p.end())
	}
	return nil
}

// isWrittenBefore reports whether [disk.writePartitions], which must not have started, will write a before b.
func (d *disk) isWrittenBefore(a, b *Partition) bool {
	switch {
	case a.isPlaced && b.isPlaced:
		return a.Offset < b.Offset
	case a.isPlaced || b.isPlaced:
		return a.isPlaced
	}
	return slices.Index(d.partitions, a) < slices.Index(d.partitions, b)
}

// placeAndWrite writes p into the first gap that fits, at or after minOffset.
func (d *disk) placeAndWrite(ctx context.Context, j *format.Job, f *os.File, p *Partition, minOffset int64) error {
	// A read-only filesystem may have no size yet, and then counts as one sector.
	isLast := d.firstFit(minOffset, p.ebrGap+max(p.Size, sectorSize)) >= d.usedSize()
	if p.FS.ReadOnly && p.spool == nil && !p.isCopied && !isLast {
		if err := d.writeToSpool(ctx, j, p); err != nil {
			return err
		}
	}
	p.Offset = d.firstFit(minOffset, p.ebrGap+max(p.Size, sectorSize)) + p.ebrGap
	p.isPlaced = true
	if err := d.checkPlaces(); err != nil {
		return err
	}
	return d.writeInPlace(ctx, j, f, p)
}

// writeInPlace writes a partition at its offset, or copies the partition there from its spool.
func (d *disk) writeInPlace(ctx context.Context, j *format.Job, f *os.File, p *Partition) error {
	if p.spool == nil {
		if err := d.writeVolume(ctx, j, f, p); err != nil {
			return err
		}
		return d.checkPlaces() // The size of a read-only filesystem is known only now.
	}
	return volume.CopyAllocated(ctx, f, p.Offset, p.spool, p.Size)
}

// writeToSpool writes a partition to a temporary file, to learn its size or its root hash.
func (d *disk) writeToSpool(ctx context.Context, j *format.Job, p *Partition) (err error) {
	p.spool, err = d.newSpool()
	if err != nil {
		return err
	}
	onDisk := p.Offset
	p.Offset = 0
	err = d.writeVolume(ctx, j, p.spool, p)
	p.Offset = onDisk
	return err
}

// writeVolume writes or copies p to f, which is the disk or a spool. If p has verity=true and is not
// copied, writeVolume also builds its hash tree.
func (d *disk) writeVolume(ctx context.Context, j *format.Job, f *os.File, p *Partition) (err error) {
	if p.isCopied {
		err = p.copyOrigin(ctx, f)
	} else {
		err = p.Write(ctx, j, f)
	}
	if err == nil {
		err = d.checkSectorSize(f, p)
	}
	if err == nil {
		// Fill the holes at the start of the partition. A flasher skips holes, so an old LUKS or btrfs header on the
		// card or drive could otherwise survive there and mislead blkid.
		const signatureArea = 128 << 10
		err = volume.FillHoles(ctx, f, p.Offset, min(p.Size, signatureArea))
	}
	if err == nil && p.Verity && !p.isCopied {
		err = d.buildHashTree(ctx, j, f, p)
	}
	return p.wrapError(err)
}

// newSpool returns a temporary file that lasts until the disk is written.
func (d *disk) newSpool() (*os.File, error) {
	f, err := tempfile.Create()
	if err == nil {
		d.spools = append(d.spools, f)
	}
	return f, err
}

func (d *disk) removeSpools() {
	for _, f := range d.spools {
		_ = f.Close()
		_ = os.Remove(f.Name())
	}
}
