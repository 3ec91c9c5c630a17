package format

import (
	"context"
	"os"

	"mogrify/lexer"
	"mogrify/transform/diff"
	"mogrify/transform/tree"
)

// Readback tells --verify how to read an output.
type Readback struct {
	Offset    int64 // of the image in its file
	Container bool  // The output is a container image.
	Unpacked  bool  // The output is the tree itself, in a directory.
	// Expects reports whether a difference between the tree and the output is normal for the format, and
	// so is not an error. It may be nil.
	Expects func(c *diff.Change, d diff.Detail) bool
	// Adds reports whether the format creates this entry when the tree lacks it. It may be nil.
	Adds func(n *tree.Node) bool
	// Disk is set for a disk. It checks all of f except the newly written filesystems, which it
	// returns for the caller to check.
	Disk func(ctx context.Context, f *os.File) ([]WrittenVolume, error)
}

// A WrittenVolume is a filesystem in a partition, and the tree that it was made from.
type WrittenVolume struct {
	Number int    // of the partition
	Type   string // the filesystem's name, such as ext4
	Offset int64  // of the filesystem in the disk, in bytes
	Root   *tree.Node
	// Settings holds the lines of type "set" that apply only to this filesystem.
	Settings []lexer.Action
}
