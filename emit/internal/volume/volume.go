// Package volume does what all filesystems have in common, whether one is a file
// of its own or a partition: it checks the label, derives the UUID, and chooses
// the size. [Format] makes the row of a filesystem that is a file of its own.
package volume

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/tool"
)

// Mebibyte is the unit to which sizes are rounded.
const Mebibyte = 1 << 20

const leastSize = 64 * Mebibyte // of a filesystem that fits its content

// A Volume is a filesystem that is to be written.
type Volume struct {
	format.Volume
	FS    *format.Filesystem
	Mount string // clean and absolute
}

// Check reports a label or a UUID that the filesystem cannot have.
func (v *Volume) Check() error {
	fs := v.FS
	_, isGUID := ParseGUID(v.UUID)
	_, isID := ParseGUID("00000000-" + v.UUID + "-0000-000000000000")
	switch {
	case len(v.Label) > fs.MaxLabel:
		return fmt.Errorf("the label %q is longer than the %d bytes of %s", v.Label, fs.MaxLabel, fs.Name)
	case strings.Contains(v.Label, "\x00") || fs.IsLabel != nil && !fs.IsLabel(v.Label):
		return fmt.Errorf("%s cannot hold the label %q; keep to letters, digits, - and _", fs.Name, v.Label)
	case v.UUID != "" && fs.ShortID && !isID:
		return fmt.Errorf("the UUID %q is not of the form 1234-ABCD, as %s has it", v.UUID, fs.Name)
	case v.UUID != "" && !fs.ShortID && !isGUID:
		return fmt.Errorf("%q is not a UUID", v.UUID)
	case v.Syslinux && !fs.Syslinux:
		return errors.New("syslinux needs a vfat partition")
	}
	return nil
}

// CheckLimits reports the first entry that the filesystem cannot hold.
func (v *Volume) CheckLimits() error {
	if v.Root == nil {
		return nil
	}
	v.Root.CountLinks()
	return v.FS.Limits.Check(v.Root)
}

// Identify gives v a UUID, unless it has one. Number is its place among the partitions.
func (v *Volume) Identify(ids Seed, number int) {
	id := ids.GUID(fmt.Sprint("filesystem ", number, v.Mount, v.Label)).String()
	if v.FS.ShortID {
		id = strings.ToUpper(id[:4] + "-" + id[4:8])
	}
	v.UUID = cmp.Or(v.UUID, id)
}

// Measure gives v a size, unless it has one or is read-only: half as much again
// as it needs, and room for its journal.
func (v *Volume) Measure() {
	if v.Size != 0 || v.FS.ReadOnly {
		return
	}
	needs := v.FS.Needs(v.Root)
	size := max(leastSize, needs*3/2+16*Mebibyte)
	if v.Journal != 0 {
		// A journal takes at most half of what the filesystem's own tables leave free.
		size += max(v.Journal, v.Journal*17/8-needs)
	}
	v.Size = size &^ (Mebibyte - 1)
}

// Append has write add v to the end of f. A read-only filesystem without a size
// gets the one that it turns out to have.
func (v *Volume) Append(ctx context.Context, j *format.Job, f *os.File, write format.WriteVolume) error {
	if v.Root != nil {
		v.Root.CountLinks() // partitions can share an inode, and each counts its own names
	}
	if v.FS.ReadOnly {
		return v.appendReadOnly(ctx, j, f, write)
	}
	if err := f.Truncate(v.Offset + v.Size); err != nil {
		return err
	}
	err := write(ctx, j, f, &v.Volume)
	if errors.Is(err, tool.ErrFull) {
		needs := SizeText(v.FS.Needs(v.Root) + v.Journal)
		return fmt.Errorf("the content of %s, about %s, does not fit in %s of size=%s", v.Mount, needs, v.FS.Name, SizeText(v.Size))
	}
	return err
}

func (v *Volume) appendReadOnly(ctx context.Context, j *format.Job, f *os.File, write format.WriteVolume) error {
	if err := f.Truncate(v.Offset); err != nil {
		return err
	}
	if err := write(ctx, j, f, &v.Volume); err != nil {
		return err
	}
	info, err := f.Stat()
	if err != nil {
		return err
	}
	size := info.Size() - v.Offset
	v.Size = cmp.Or(v.Size, WholeMebibytes(size))
	if size > v.Size {
		return fmt.Errorf("the content of %s takes %s as %s, and does not fit in size=%s", v.Mount, SizeText(size), v.FS.Name, SizeText(v.Size))
	}
	return nil
}

// WholeMebibytes rounds a size up.
func WholeMebibytes(size int64) int64 { return (size + Mebibyte - 1) &^ (Mebibyte - 1) }

// SizeText returns a size for a message, rounded up.
func SizeText(size int64) string {
	if size < Mebibyte {
		return fmt.Sprintf("%dKiB", (size+1023)>>10)
	}
	return fmt.Sprintf("%dMiB", WholeMebibytes(size)/Mebibyte)
}
