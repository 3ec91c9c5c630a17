package infile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"mogrify/emit/internal/disk"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/qcow2"
	"mogrify/transform/tree"
)

// These are the names of the rows for disks.
const (
	diskFormat  = "disk"
	qcow2Format = "qcow2"
)

// findFilesystem returns the row of the filesystem that starts with head, or nil.
func findFilesystem(head []byte) *format {
	for _, row := range formats() {
		if slices.Contains([]string{"squashfs", "EROFS", "ext4", "vfat"}, row.name) && row.is(head) {
			return &row
		}
	}
	return nil
}

// IsDisk reports whether the image is a partitioned disk, or a partition of one.
func (img *Image) IsDisk() bool { return img.disk != nil }

func (r *reading) qcow2(f *input.File) error {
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
		return r.disk(inner.File)
	}
	if row := findFilesystem(head); row != nil {
		return row.read(r, inner.File)
	}
	return errors.New("the qcow2 holds neither a partition table nor a filesystem that can be read")
}

func (r *reading) disk(f *input.File) error {
	// An ISO image may have a table too, whose partitions lie within its filesystem.
	const isoMagic, isoOffset = "CD001", 32769
	if magic, _ := f.Bytes(isoOffset, int64(len(isoMagic))); string(magic) == isoMagic {
		return refuseForeign(f.Stream(r.ctx).Preview(foreignHeadSize))
	}
	source, err := disk.ReadTable(f, r.image.Warn)
	if err != nil {
		return err
	}
	source.ReadFilesystem = r.partition
	r.source = source
	switch {
	case r.ContentsOnly:
		return nil
	case r.Partition != 0:
		return source.ReadPartition(r.Partition, r.image)
	}
	return source.ReadAll(r.ctx, r.Mounts, r.attrs(), r.image)
}

// partition reads the filesystem in a partition. It returns nil if there is none that can be read.
func (r *reading) partition(p *disk.SourcePartition) (fs *disk.Filesystem, _ error) {
	o := r.Options
	o.Label = fmt.Sprintf("%s: partition %d", r.Label, p.Number)
	inner := r.set.newReading(r.ctx, o, p.File.Size)
	head, err := p.File.Bytes(0, min(p.File.Size, foreignHeadSize))
	if err != nil {
		return nil, err
	}
	row := findFilesystem(head[:min(len(head), HeadSize)])
	if row == nil {
		if known := findForeign(head); known != nil && known.advice != advisePartition {
			p.Unreadable = true
			inner.image.Warn("it is " + known.name + ", which cannot be read, so it is kept as fs=raw")
		}
		return fs, nil
	}
	if err := row.read(inner, p.File); err != nil {
		return nil, err
	}
	inner.image.Finish()
	name := strings.ToLower(row.name)
	if settings := inner.image.Settings; len(settings) > 0 {
		// The settings of an ext2 or an ext3 end with those of its own type.
		name, _, _ = strings.Cut(settings[len(settings)-1].Get("name"), ".")
	}
	return &disk.Filesystem{Name: name, Image: inner.image}, nil
}

// findUnpacked returns the row of an image that is read from a copy if it is compressed as a whole, or nil.
func findUnpacked(head []byte) *format {
	row := findFormat(head)
	if row == nil || !slices.Contains([]string{diskFormat, qcow2Format, "ext4", "vfat"}, row.name) {
		return nil
	}
	return row
}

// unpack copies the rest of a stream to a sparse scratch file, and reads that.
func (r *reading) unpack(row *format, in, outer *input.Stream) error {
	scratch := r.set.newScratch()
	size, err := copySparsely(scratch, in)
	if err != nil {
		return err
	}
	temp, err := scratch.Finish(size)
	if err != nil {
		return err
	}
	more, err := outer.SkipZeros()
	if err != nil {
		return err
	}
	if more {
		return errors.New("other bytes follow the compressed image")
	}
	f := r.set.files.NewFile(temp, size)
	f.Name = r.Label
	r.format = row.name
	return row.read(r, f)
}

func copySparsely(to io.WriterAt, in *input.Stream) (size int64, _ error) {
	const pieceSize = 64 << 10
	for {
		piece, err := in.Peek(pieceSize)
		if err != nil || len(piece) == 0 {
			return size, err
		}
		if !tree.IsZero(piece) {
			if _, err := to.WriteAt(piece, size); err != nil {
				return 0, err
			}
		}
		size += int64(len(piece))
		if err := in.Skip(int64(len(piece))); err != nil {
			return 0, err
		}
	}
}
