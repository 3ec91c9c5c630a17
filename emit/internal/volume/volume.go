// Package volume does what all filesystems have in common, whether a filesystem is a
// file of its own or a partition. Given a tree and settings, it checks the label, derives
// the UUID, has the filesystem's planner choose the size, and runs the writer.
//
// Start reading at [Volume], whose methods are called in this order: Check, CheckLimits,
// DeriveUUID, Plan and Write. The writer of [Format] calls them for a
// filesystem that is a file of its own.
package volume

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"mogrify/emit/internal/format"
)

// A Volume is a filesystem that is to be written.
type Volume struct {
	format.Volume
	FS    *format.Filesystem
	Mount string // the mount point, as a clean and absolute path

	// Planner holds the settings of the filesystem. It is nil for a read-only filesystem.
	Planner format.Planner
	// Writer comes from [format.Filesystem.New], or else from [Volume.Plan].
	Writer format.WriteVolume
}

// New returns a volume of fs with the default settings.
func New(fs *format.Filesystem) Volume {
	v := Volume{FS: fs, Mount: "/"}
	v.Align = 1
	if fs.NewPlanner != nil {
		v.Planner = fs.NewPlanner()
	}
	return v
}

// Check reports a label, a UUID or a setting that the filesystem cannot have.
func (v *Volume) Check() error {
	fs := v.FS
	_, isGUID := ParseGUID(v.UUID)
	// A short id such as 1234-ABCD is checked as the second and third groups of a UUID.
	_, isShortID := ParseGUID("00000000-" + v.UUID + "-0000-000000000000")
	switch {
	case len(v.Label) > fs.MaxLabel:
		return fmt.Errorf("the label %q is longer than the %d bytes of %s", v.Label, fs.MaxLabel, fs.Name)
	case strings.Contains(v.Label, "\x00") || fs.IsLabel != nil && !fs.IsLabel(v.Label):
		return fmt.Errorf("%s cannot hold the label %q; keep to letters, digits, - and _", fs.Name, v.Label)
	case v.UUID != "" && fs.ShortID && !isShortID:
		return fmt.Errorf("the UUID %q is not of the form 1234-ABCD, as %s has it", v.UUID, fs.Name)
	case v.UUID != "" && !fs.ShortID && !isGUID:
		return fmt.Errorf("%q is not a UUID", v.UUID)
	case v.Syslinux && !fs.Syslinux:
		return errors.New("syslinux needs a vfat partition")
	case v.Planner != nil:
		return v.Planner.Check(&v.Volume)
	}
	return nil
}

// CheckLimits reports the first entry that the filesystem cannot hold.
func (v *Volume) CheckLimits() error {
	if v.Root == nil {
		return nil
	}
	v.Root.CountLinks()
	if v.Planner != nil {
		return v.Planner.Limits().Check(v.Root)
	}
	return v.FS.Limits.Check(v.Root)
}

// DeriveUUID derives a UUID for v, unless v has one. The number is v's position among the partitions.
func (v *Volume) DeriveUUID(seed Seed, number int) {
	id := seed.FilesystemUUID(number, v.Mount, v.Label)
	if v.FS.ShortID {
		id = strings.ToUpper(id[:4] + "-" + id[4:8])
	}
	v.UUID = cmp.Or(v.UUID, id)
}

// Plan lays out the filesystem, sets v.Writer, and chooses a size unless v has one.
// It does nothing for a read-only filesystem.
func (v *Volume) Plan(ctx context.Context, j *format.Job) (err error) {
	if v.Planner == nil {
		return nil
	}
	v.countLinks()
	v.Writer, err = v.Planner.Plan(ctx, j, &v.Volume)
	return v.explainNoSpace(err)
}

// countLinks sets the link counts of the inodes in v's tree. It must be called before each use of the
// tree, because partitions can share an inode, and each partition counts only its own names of that inode.
func (v *Volume) countLinks() {
	if v.Root != nil {
		v.Root.CountLinks()
	}
}

// explainNoSpace gives a [format.NoSpaceError] its message for the user. Other errors pass through.
func (v *Volume) explainNoSpace(err error) error {
	if tooSmall, ok := errors.AsType[*format.NoSpaceError](err); ok {
		const text = "the content of %s does not fit in %s of size=%s; it needs size=%s, or give size=min"
		tooSmall.Message = fmt.Sprintf(text, v.Mount, v.FS.Name, ExactSizeText(v.Size), SizeText(tooSmall.Needed))
		return tooSmall
	}
	return err
}

// Write writes a planned volume into f, and makes f long enough to hold it. A read-only
// filesystem must start at or after the end of f. If such a filesystem has no size yet,
// v.Size is set from the number of bytes written.
func (v *Volume) Write(ctx context.Context, j *format.Job, f *os.File) error {
	v.countLinks()
	if v.FS.ReadOnly {
		return v.appendReadOnly(ctx, j, f)
	}
	if err := Extend(f, v.Offset+v.Size); err != nil {
		return err
	}
	return v.explainNoSpace(v.Writer(ctx, j, f, &v.Volume))
}

// appendReadOnly writes a read-only filesystem at the end of f. The growth of f gives the size that it takes.
func (v *Volume) appendReadOnly(ctx context.Context, j *format.Job, f *os.File) error {
	if err := Extend(f, v.Offset); err != nil {
		return err
	}
	if err := v.Writer(ctx, j, f, &v.Volume); err != nil {
		return err
	}
	info, err := f.Stat()
	if err != nil {
		return err
	}
	size := info.Size() - v.Offset
	v.Size = cmp.Or(v.Size, RoundUp(size, v.Align))
	if size > v.Size {
		const text = "the content of %s takes %s as %s, and does not fit in size=%s"
		return fmt.Errorf(text, v.Mount, SizeText(size), v.FS.Name, ExactSizeText(v.Size))
	}
	return Extend(f, v.Offset+v.Size)
}

// Extend makes f at least size bytes long.
func Extend(f *os.File, size int64) error {
	info, err := f.Stat()
	if err != nil || info.Size() >= size {
		return err
	}
	return f.Truncate(size)
}
