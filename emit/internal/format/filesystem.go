package format

import (
	"context"
	"fmt"
	"os"

	"mogrify/emit/internal/limit"
	"mogrify/emit/internal/setting"
	"mogrify/transform/tree"
)

// A Filesystem is the part of a row that a partition line's fs= stands for.
type Filesystem struct {
	Name     string
	MaxLabel int                     // in bytes
	IsLabel  func(label string) bool // nil if any bytes will do
	MBRType  byte                    // its partition's type in an MBR; 0 stands for that of Linux

	ShortID     bool // its UUID is of the form 1234-ABCD
	Syslinux    bool // it takes syslinux=true
	ReadOnly    bool // it is as large as it comes out
	DerivesUUID bool // given no UUID, it derives one as it writes, and so reads the content only once
	Nameless    bool // it has no label and no UUID, so those are the partition's

	// AttrPrefix starts the attributes that tell it how to store an entry. The default is Name.
	AttrPrefix string
	// BlockSize returns the size of the blocks or sectors of a filesystem that starts with head,
	// and tells users how to get blocks of 4K. It is nil if any sector size of a disk will do.
	BlockSize func(head []byte) (size int64, advice string)

	// Readback has what the filesystem changes on purpose, if it has a [Planner].
	Readback Readback

	// A read-only filesystem has Limits and New, which is like [Format.New].
	Limits *limit.Table
	New    func(*Request) (WriteVolume, error)
	// Any other filesystem has NewPlanner, which is called once for each volume.
	NewPlanner func() Planner
}

// A Planner holds the settings of one volume whose size is settled before it is written.
type Planner interface {
	// Specs returns the settings, which are attributes of a partition line too. The
	// other methods are called once the settings have their values.
	Specs() []setting.Spec
	// Check reports all that is wrong without a tree. It is called before Limits and Plan.
	Check(v *Volume) error
	// Limits returns what the filesystem holds with these settings.
	Limits() *limit.Table
	// Plan gives v a size, unless it has one, and returns its writer. If the content
	// does not fit, the error is a [*NoSpaceError].
	Plan(ctx context.Context, j *Job, v *Volume) (WriteVolume, error)
}

// A WriteVolume writes a filesystem at v.Offset, where f reads as zeros. A
// read-only filesystem is written at the end of f.
//
// A flasher copies only the ranges that a file has allocated. So a WriteVolume
// must write every byte whose value matters, even if that value is zero.
type WriteVolume func(ctx context.Context, j *Job, f *os.File, v *Volume) error

// A Volume is one filesystem and its place in a file.
type Volume struct {
	Root         *tree.Node
	Offset, Size int64
	Least        bool  // size=min was given
	Align        int64 // a size that is chosen is a multiple of this many bytes
	Label, UUID  string
	Time         int64 // the newest of the whole image

	MountOptions []string
	Syslinux     bool
	Verity       bool // it is mounted from a dm-verity device, whose sectors have 4 KiB
}

// A NoSpaceError says that the content of a volume does not fit in its size.
type NoSpaceError struct {
	Needed int64 // a size in bytes that would do
}

func (e *NoSpaceError) Error() string {
	return fmt.Sprintf("the content does not fit, and needs %d bytes", e.Needed)
}
