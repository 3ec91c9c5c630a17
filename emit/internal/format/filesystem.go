package format

import (
	"context"
	"os"

	"mogrify/emit/internal/limit"
	"mogrify/transform/tree"
)

// A Filesystem is the part of a row that a partition line's fs= stands for.
type Filesystem struct {
	Name     string
	MaxLabel int                     // in bytes
	IsLabel  func(label string) bool // nil if any bytes will do

	ShortID     bool // its UUID is of the form 1234-ABCD
	Syslinux    bool // it takes syslinux=true
	Quotas      bool // it takes quota=
	ReadOnly    bool // it is as large as it comes out
	DerivesUUID bool // given no UUID, it derives one as it writes, and so reads the content only once
	Nameless    bool // it has no label and no UUID, so those are the partition's

	MinJournal, MaxJournal int64 // the range of journal-size=; 0 if it has no journal

	Limits *limit.Table
	// Needs returns about how many bytes the content takes. A read-only filesystem has none.
	Needs func(root *tree.Node) int64
	// New is like [Format.New].
	New func(*Request) (WriteVolume, error)
}

// A WriteVolume writes a filesystem at the end of f. The file already has v.Size
// bytes of zeros at v.Offset, unless the filesystem is read-only.
type WriteVolume func(ctx context.Context, j *Job, f *os.File, v *Volume) error

// A Volume is one filesystem and its place in a file.
type Volume struct {
	Root         *tree.Node
	Offset, Size int64
	Label, UUID  string
	Time         int64 // the newest of the whole image

	Quotas   []string // of usrquota, grpquota and prjquota
	Journal  int64    // bytes; 0 for the default
	Syslinux bool
}
