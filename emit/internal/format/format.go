// Package format is what package emit and the writers know of each other. Each
// writer's package has a [Format], its row in emit's table. The row's constructor
// checks a [Request] and returns a [Writer], which is later given a [Job].
package format

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"os"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/setting"
	"mogrify/emit/outfile"
	"mogrify/lexer"
	"mogrify/transform/diff"
	"mogrify/transform/tree"
)

// A Format is one row of the table of outputs.
type Format struct {
	// Names are its type, and then its other extensions.
	Names []string
	// Compressions are the codecs with which it can be compressed as a whole.
	Compressions []string
	// ReadsBack says that package infile can read it, so that --verify works.
	ReadsBack bool
	// Filesystem is nil unless it can be a partition.
	Filesystem *Filesystem
	// IsDisk says that it is the raw disk, which a run builds only once.
	IsDisk bool
	// HoldsDisk says that it is the raw disk in another form. Its writer has FromImage.
	HoldsDisk bool
	// Describes is nil unless it is about another output of the run. It picks that
	// output, and its writer has FromImage. Outputs that describe the same image are
	// written in the order of their rows.
	Describes func(Images) (*Output, error)
	// Hashes says that the image which it describes is for dm-verity.
	Hashes bool
	// Settings returns its settings, bound to variables that nothing else uses. It
	// is nil if there are none.
	Settings func() setting.Table
	// New reports all that is wrong without a tree, or else returns a writer.
	New func(*Request) (*Writer, error)
}

// A Request is what a run asks of one output.
type Request struct {
	Path string
	// Stream is one of [Format.Compressions], or "" for an output that is not
	// compressed as a whole.
	Stream string

	Flags    Flags
	Settings *setting.Resolver
	Used     Used // is filled in by the constructor

	Portable   bool // use Go's codecs, and not the system's
	Recompress bool // copy no block from an image that files come from
	IsHashed   bool // another output has its hashes, for dm-verity
	Appending  bool // the tree has the entries of the image that the output replaces

	Warn func(message string)
}

// Flags are the options that more than one format takes. Zero is the default.
type Flags struct {
	Compression      string
	Level, BlockSize int
}

// Specs returns the settings for which the flags stand, so that each format of a
// run can have its own. ParseCompression checks the name of a codec.
func (f *Flags) Specs(parseCompression func(name string) (string, error)) []setting.Spec {
	return []setting.Spec{
		{Name: "comp", Value: "CODEC", Field: setting.Var(&f.Compression, parseCompression), Help: "as --comp"},
		{Name: "level", Value: "N", Field: setting.Int(&f.Level, 1, 22), Help: "as --level"},
		{Name: "block-size", Value: "SIZE", Field: setting.Var(&f.BlockSize, parseBlockSize), Help: "as -b"},
	}
}

// Used says which options an output has a use for, so that the others get a warning.
type Used struct {
	Compression, Level, BlockSize, Layers bool
}

// A Writer writes one output. It has one of File, Dir and FromImage.
type Writer struct {
	File func(ctx context.Context, j *Job, out *outfile.File) error
	Dir  func(ctx context.Context, j *Job, dir string) error
	// FromImage makes the output from a finished image, and not from the tree.
	FromImage func(ctx context.Context, j *Job, image *Image, out *outfile.File) error

	Readback Readback
	// BlockCodec is nil unless the writer copies the blocks that a spool has compressed with it.
	BlockCodec *codec.Codec
}

// Readback tells --verify how to read an output.
type Readback struct {
	Offset    int64 // of the image in its file
	Container bool  // it is a container image
	Unpacked  bool  // it is the tree itself, in a directory
	// Expects reports whether the format makes such a difference on purpose. It may be nil.
	Expects func(c *diff.Change, d diff.Detail) bool
	// Adds reports whether the format makes such an entry if the tree lacks it. It may be nil.
	Adds func(n *tree.Node) bool
	// Disk, for a disk, checks all of f but the filesystems that were written anew, and returns those.
	Disk func(ctx context.Context, f *os.File) ([]WrittenVolume, error)
}

// A WrittenVolume is a filesystem in a partition, and the tree that it was made from.
type WrittenVolume struct {
	Number int
	Type   string
	Offset int64
	Root   *tree.Node
	// Settings are set lines for this filesystem alone.
	Settings []lexer.Action
}

// A UsageError is a fault in the options.
type UsageError struct{ Err error }

func (e *UsageError) Error() string { return e.Err.Error() }

// NewCodec is [codec.New], but returns a [UsageError] for settings that no host takes.
func NewCodec(s codec.Settings) (*codec.Codec, error) {
	if err := codec.Check(s); err != nil {
		return nil, &UsageError{err}
	}
	return codec.New(s)
}

// CheckBlockSize fails unless a compressed filesystem can have blocks of that size.
func CheckBlockSize(size int) error {
	if size < 4<<10 || size > 1<<20 || size&(size-1) != 0 {
		return fmt.Errorf("the block size is a power of two from 4K to 1M, not %d", size)
	}
	return nil
}

func parseBlockSize(text string) (int, error) {
	size, err := tree.ParseSize(text)
	blockSize := int(min(size, math.MaxInt32))
	return blockSize, cmp.Or(err, CheckBlockSize(blockSize))
}
