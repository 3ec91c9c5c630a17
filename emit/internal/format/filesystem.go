package format

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"mogrify/emit/internal/limit"
	"mogrify/emit/internal/setting"
	"mogrify/transform/tree"
)

// A Filesystem describes a format that the attribute fs= of a partition line can name.
type Filesystem struct {
	Name     string
	MaxLabel int                     // in bytes
	IsLabel  func(label string) bool // reports whether a label is valid; nil if all are
	MBRType  byte                    // the partition type in an MBR; 0 means Linux

	ShortID     bool // The UUID has the form 1234-ABCD.
	Syslinux    bool // The filesystem accepts syslinux=true.
	ReadOnly    bool // The size is not planned, but results from writing the content.
	DerivesUUID bool // A missing UUID is derived during writing, so the content is read only once.
	Nameless    bool // The filesystem has no label and no UUID, so label= and uuid= apply to the partition.

	// AttrPrefix is the prefix of the attributes that say how to store an entry. The default is
	// Name.
	AttrPrefix string
	// BlockSize returns the block or sector size of the filesystem that starts with head, and
	// advice for users on how to get blocks of 4K. BlockSize is nil if the filesystem works with any
	// sector size.
	BlockSize func(head []byte) (size int64, advice string)

	// Readback tells --verify which differences between the tree and the written filesystem are expected, such
	// as the lost+found that ext4 adds. Only a filesystem that has NewPlanner sets Readback.
	Readback Readback

	// A read-only filesystem has Limits and New, which is like [Format.New].
	Limits *limit.Table
	New    func(*Request) (WriteVolume, error)
	// Any other filesystem has NewPlanner, which is called once for each volume.
	NewPlanner func() Planner
}

// A Planner holds the settings of one volume whose size is decided before the volume is written.
type Planner interface {
	// Specs returns the settings, which are also attributes of a partition line. The other methods
	// are called after the settings have their values.
	Specs() []setting.Spec
	// Check reports every error that can be found without a tree. It is called before Limits and
	// Plan.
	Check(v *Volume) error
	// Limits returns the limits of the filesystem with these settings.
	Limits() *limit.Table
	// Plan sets the size of v, unless v has a size, and returns the function that writes v. If the
	// content does not fit, the error is a [*NoSpaceError].
	Plan(ctx context.Context, j *Job, v *Volume) (WriteVolume, error)
}

// A WriteVolume writes a filesystem into f at v.Offset. That part of f reads as zeros beforehand. A
// read-only filesystem is written at the end of f.
//
// A tool that flashes an image copies only the ranges that the file has allocated. So a WriteVolume
// must write every byte whose value matters, even if that value is zero.
type WriteVolume func(ctx context.Context, j *Job, f *os.File, v *Volume) error

// A Volume is one filesystem and its place in a file.
type Volume struct {
	Root         *tree.Node
	Offset, Size int64
	MinSize      bool  // The user gave size=min.
	Align        int64 // A size that Plan chooses is a multiple of this many bytes.
	Label, UUID  string
	Time         int64 // the newest timestamp in the whole image

	MountOptions []string
	Syslinux     bool
	Verity       bool // The volume is mounted from a dm-verity device, whose sectors have 4 KiB.
}

// A NoSpaceError says that the content of a volume does not fit in its size.
type NoSpaceError struct {
	Needed int64 // a size in bytes that is large enough

	// Message replaces the default text of the error. A Planner leaves it empty. The caller of Plan fills it in,
	// because that caller knows the volume's mount point.
	Message string
}

func (e *NoSpaceError) Error() string {
	return cmp.Or(e.Message, fmt.Sprintf("the content does not fit, and needs %d bytes", e.Needed))
}
