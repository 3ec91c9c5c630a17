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

// HeadSize is how many bytes [Is] needs to see, of a file that has as many.
const HeadSize = input.HeadSize

// A format is one row of the table of inputs.
type format struct {
	name string // "" for what only wraps another
	is   func(head []byte) bool
	read func(r *reading, f *input.File) error
	// offsetSetting, if it has one, makes its writer leave bytes before the image.
	offsetSetting string
	// usedRanges is nil unless the format is a filesystem that a partition can hold.
	usedRanges func(f *input.File) []sparse.Range
	// mayBeCompressed says that an image which is compressed as a whole is read from an unpacked copy.
	mayBeCompressed bool
}

// formats has tar first, since a member's name can start like anything. A disk comes
// before ext4 and vfat, since partitioning leaves the start of an earlier filesystem.
func formats() []format {
	return []format{
		{name: "tar", is: tarball.Is, read: (*reading).archive},
		{name: "cpio", is: cpio.Is, read: (*reading).archive},
		{
			name: "squashfs", is: squashfs.Is, read: (*reading).squashfs,
			usedRanges: squashfs.UsedRanges, offsetSetting: "squashfs.offset",
		},
		{name: "EROFS", is: erofs.Is, read: (*reading).erofs, usedRanges: erofs.UsedRanges},
		{name: "qcow2", is: qcow2.Is, read: (*reading).qcow2, mayBeCompressed: true},
		{name: "disk", is: disk.Is, read: (*reading).disk, mayBeCompressed: true},
		{name: "ext4", is: ext4.Is, read: (*reading).ext4, usedRanges: ext4.UsedRanges, mayBeCompressed: true},
		{name: "vfat", is: vfat.Is, read: (*reading).vfat, usedRanges: vfat.UsedRanges, mayBeCompressed: true},
		{name: "zip", is: zipfile.Is, read: (*reading).zip},
		{name: "deb", is: deb.Is, read: (*reading).deb},
		{name: "AppImage", is: isELF, read: (*reading).afterELF},
		{name: "", is: codec.IsCompressed, read: (*reading).archive},
	}
}

func (r *reading) squashfs(f *input.File) error { return squashfs.Read(r.ctx, f, r.image) }
func (r *reading) erofs(f *input.File) error    { return erofs.Read(r.ctx, f, r.image) }
func (r *reading) ext4(f *input.File) error     { return ext4.Read(r.ctx, f, r.image) }
func (r *reading) vfat(f *input.File) error     { return vfat.Read(r.ctx, f, r.image) }

func (r *reading) zip(f *input.File) error {
	r.format = "zip"
	return zipfile.Read(r.ctx, f, r.image, r.AsZip)
}

func findFormat(head []byte) *format {
	all := formats()
	if i := slices.IndexFunc(all, func(f format) bool { return f.is(head) }); i >= 0 {
		return &all[i]
	}
	return nil
}

// Is reports whether a file that starts with head is for [Set.Read], and not text.
// That includes the formats that Read only names in its error.
func Is(head []byte) bool { return findFormat(head) != nil || findForeign(head) != nil }

// IsFile is [Is] for a whole file. It also knows the formats that the head does not
// show, such as a zip after a script.
func IsFile(r io.ReaderAt, size int64) bool {
	start := make([]byte, min(size, foreignHeadSize))
	n, _ := r.ReadAt(start, 0)
	return findFormat(start[:min(n, HeadSize)]) != nil || findForeign(start[:n]) != nil || zipfile.IsAtEnd(r, size)
}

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
