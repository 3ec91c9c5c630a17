package infile

import (
	"errors"
	"io"
	"slices"
	"strings"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/cpio"
	"mogrify/emit/internal/deb"
	"mogrify/emit/internal/disk"
	"mogrify/emit/internal/erofs"
	"mogrify/emit/internal/ext4"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/qcow2"
	"mogrify/emit/internal/sparse"
	"mogrify/emit/internal/squashfs"
	"mogrify/emit/internal/tarball"
	"mogrify/emit/internal/vfat"
	"mogrify/emit/internal/zipfile"
)

// HeadSize is how many bytes of a file [Is] needs, unless the file is shorter.
const HeadSize = input.HeadSize

// A format is one row of the table of inputs.
type format struct {
	name string // "" for a compressed stream, which only wraps another format
	is   func(head []byte) bool
	read func(r *reader, f *input.File) error
	// offsetSetting names the setting that makes the format's writer leave room before the image.
	// It is "" if the format has no such setting.
	offsetSetting string
	// usedRanges is nil unless the format is a filesystem that a partition can hold.
	usedRanges func(f *input.File) []sparse.Range
	// mayBeCompressed says that the image may be compressed as a whole. The image is then read from
	// a decompressed copy.
	mayBeCompressed bool
}

// formats returns the input formats in the order in which they are tried. Tar comes first, since
// the name of its first member can look like any magic number. A disk comes before ext4 and vfat,
// since partitioning does not erase the start of an earlier filesystem.
func formats() []format {
	return []format{
		{name: "tar", is: tarball.Is, read: (*reader).readArchive},
		{name: "cpio", is: cpio.Is, read: (*reader).readArchive},
		{
			name: "squashfs", is: squashfs.Is, read: (*reader).readSquashfs,
			usedRanges: squashfs.UsedRanges, offsetSetting: "squashfs.offset",
		},
		{name: "EROFS", is: erofs.Is, read: (*reader).readEROFS, usedRanges: erofs.UsedRanges},
		{name: "qcow2", is: qcow2.Is, read: (*reader).readQcow2, mayBeCompressed: true},
		{name: "disk", is: disk.Is, read: (*reader).readDisk, mayBeCompressed: true},
		{name: "ext4", is: ext4.Is, read: (*reader).readExt4, usedRanges: ext4.UsedRanges, mayBeCompressed: true},
		{name: "vfat", is: vfat.Is, read: (*reader).readFAT, usedRanges: vfat.UsedRanges, mayBeCompressed: true},
		{name: "zip", is: zipfile.Is, read: (*reader).readZip},
		{name: "deb", is: deb.Is, read: (*reader).readDeb},
		{name: "AppImage", is: isELF, read: (*reader).readAfterELF},
		{name: "", is: codec.IsCompressed, read: (*reader).readArchive},
	}
}

func (r *reader) readSquashfs(f *input.File) error { return squashfs.Read(r.ctx, f, r.image) }
func (r *reader) readEROFS(f *input.File) error    { return erofs.Read(r.ctx, f, r.image) }
func (r *reader) readExt4(f *input.File) error     { return ext4.Read(r.ctx, f, r.image) }
func (r *reader) readFAT(f *input.File) error      { return vfat.Read(r.ctx, f, r.image) }

func (r *reader) readZip(f *input.File) error {
	r.format = "zip"
	return zipfile.Read(r.ctx, f, r.image, r.AsZip)
}

// findFormat returns the format of a file that starts with head, or nil.
func findFormat(head []byte) *format {
	all := formats()
	if i := slices.IndexFunc(all, func(f format) bool { return f.is(head) }); i >= 0 {
		return &all[i]
	}
	return nil
}

// Is reports whether a file that starts with head is an image for [Set.Read], and not text. It is
// also true for the unsupported formats that Read names in its error.
func Is(head []byte) bool { return findFormat(head) != nil || findUnsupported(head) != nil }

// IsFile is like [Is] for a whole file. It also recognizes formats that do not show in the head,
// such as a zip that follows a script.
func IsFile(r io.ReaderAt, size int64) bool {
	start := make([]byte, min(size, longHeadSize))
	n, _ := r.ReadAt(start, 0) // After an error, the bytes that were read decide.
	return findFormat(start[:min(n, HeadSize)]) != nil || findUnsupported(start[:n]) != nil || zipfile.IsAtEnd(r, size)
}

// unknownFormat returns the error for a file of the given size that is in no known format.
func unknownFormat(size int64) error {
	if size == 0 {
		return errors.New("it is empty")
	}
	var names []string
	for _, format := range formats() {
		if format.name != "" {
			names = append(names, format.name)
		}
	}
	return errors.New("it is in none of the formats that can be read: " + strings.Join(names, ", "))
}
