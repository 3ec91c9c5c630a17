package infile

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"mogrify/emit/internal/disk"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/qcow2"
	"mogrify/emit/internal/sparse"
)

// findFilesystem returns the row of [formats] for the filesystem that starts with head, or nil.
func findFilesystem(head []byte) *format {
	for _, row := range formats() {
		if row.usedRanges != nil && row.is(head) { // Only filesystems have usedRanges.
			return &row
		}
	}
	return nil
}

// usedRanges returns the ranges that the filesystem in f uses, or nil if they are unknown.
func usedRanges(f *input.File) []sparse.Range {
	if row := findFilesystem(f.Head()); row != nil {
		return row.usedRanges(f)
	}
	return nil
}

// IsDisk reports whether the image is a partitioned disk, or a partition of one.
func (img *Image) IsDisk() bool { return img.disk != nil }

// readQcow2 reads the partitioned disk or the single filesystem that a qcow2 holds.
func (r *reader) readQcow2(f *input.File) error {
	inner, err := qcow2.Open(r.ctx, f, r.image.Warn)
	if err != nil {
		return err
	}
	if inner.Compression != "" {
		r.image.SetInPlace("qcow2.comp", inner.Compression)
	}
	head, err := inner.Bytes(0, min(inner.Size, HeadSize))
	if err != nil {
		return err
	}
	if disk.Is(head) {
		return r.readDisk(inner.File)
	}
	if row := findFilesystem(head); row != nil {
		return row.read(r, inner.File)
	}
	return errors.New("the qcow2 holds neither a partition table nor a filesystem that can be read")
}

// readDisk reads a partition table, and then the partitions that the options ask for.
func (r *reader) readDisk(f *input.File) error {
	// An ISO image may have a partition table too, but its partitions lie inside the ISO
	// filesystem. Such a file is refused as an ISO image, and is not read as a disk.
	const isoMagic, isoOffset = "CD001", 32769
	// A file that cannot be read at this offset is not taken for an ISO image.
	if magic, _ := f.Bytes(isoOffset, int64(len(isoMagic))); string(magic) == isoMagic {
		return refuseUnsupported(f.Stream(r.ctx).Preview(longHeadSize))
	}
	source, err := disk.ReadTable(f, r.image.Warn)
	if err != nil {
		return err
	}
	source.ReadFilesystem = r.readPartition
	source.UsedRanges = usedRanges
	r.disk = source
	switch {
	case r.ContentsOnly:
		return nil
	case r.Partition != 0:
		return source.ReadPartition(r.Partition, r.image)
	}
	return source.ReadAll(r.ctx, r.Mounts, r.attrs(), r.image)
}

// readPartition reads the filesystem in a partition. It returns nil if the partition has no
// filesystem that can be read.
func (r *reader) readPartition(p *disk.SourcePartition) (*disk.SourceFilesystem, error) {
	o := r.Options
	o.Label = fmt.Sprintf("%s: partition %d", r.Label, p.Number)
	inner := r.set.newReader(r.ctx, o, p.File.Size)
	head, err := p.File.Bytes(0, min(p.File.Size, longHeadSize))
	if err != nil {
		return nil, err
	}
	row := findFilesystem(head[:min(len(head), HeadSize)])
	if row == nil {
		// Warn about a known format that cannot be read, unless the signature found is that of an MBR or a GPT.
		if known := findUnsupported(head); known != nil && known.advice != advisePartition {
			p.Unreadable = true
			inner.image.Warn("it is " + known.name + ", which cannot be read, so it is kept as fs=raw")
		}
		return nil, nil
	}
	if err := row.read(inner, p.File); err != nil {
		return nil, err
	}
	inner.image.Finish()
	name := cmp.Or(inner.image.Filesystem, strings.ToLower(row.name))
	return &disk.SourceFilesystem{Name: name, Image: inner.image}, nil
}
