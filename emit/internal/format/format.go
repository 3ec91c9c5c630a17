// Package format is the interface between package emit and the writers of the output formats. It
// describes no on-disk format itself.
//
// Start at [Format]. Each writer's package provides one, as its row in emit's table of formats. The
// row's constructor checks a [Request], which has the options of one output, and returns a
// [Writer]. The Writer later gets a [Job], which has the tree, and writes the output. A format that
// can be a partition also has a [Filesystem].
package format

import (
	"cmp"
	"context"
	"fmt"
	"math"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/setting"
	"mogrify/emit/outfile"
	"mogrify/transform/tree"
)

// A Format is one row of the table of outputs.
type Format struct {
	// Names has the name of the type, followed by its other file extensions.
	Names []string
	// Compressions are the codecs with which an output can be compressed as a whole.
	Compressions []string
	// ReadsBack says that package infile can read the format, so that --verify works.
	ReadsBack bool
	// Filesystem is nil unless the format can be a partition.
	Filesystem *Filesystem
	// IsDisk marks the raw disk, which a run builds only once.
	IsDisk bool
	// HoldsDisk marks a format that is the raw disk in another form. Its writer sets [Writer.FromImage].
	HoldsDisk bool
	// Describes is set for a format that describes another output of the run, as bmap and verity do. The
	// function picks the output to describe. The writer of such a format sets [Writer.FromImage]. Outputs
	// that describe the same image are written in the order of their rows.
	Describes func(Images) (*Output, error)
	// Hashes says that the output has the dm-verity hashes of the image that it describes.
	Hashes bool
	// Settings returns the format's settings, for the help and for checking -X. A value that is
	// parsed through this table is discarded, and reaches no writer. Settings is nil if the format has none.
	Settings func() setting.Table
	// New returns a writer. It reports every error that can be found without a tree.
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
	Used     Used // The constructor fills this in.

	Portable   bool // Use Go's codecs, and not the system's.
	Recompress bool // Do not copy compressed blocks from input images.
	IsHashed   bool // Another output has the dm-verity hashes of this one.
	Appending  bool // The tree has the entries of the image that the output replaces.

	Warn func(message string)
}

// Flags are the options that several formats take. A zero value means the default.
type Flags struct {
	Compression      string
	Level, BlockSize int
}

// Specs returns a setting for each flag, so that each format in a run can have its own value. The
// function parseCompression checks the name of a codec.
func (f *Flags) Specs(parseCompression func(name string) (string, error)) []setting.Spec {
	return []setting.Spec{
		{Name: "comp", Value: "CODEC", Field: setting.Var(&f.Compression, parseCompression), Help: "as --comp"},
		// 22 is the highest level of zstd. The range of the chosen codec is checked later.
		{Name: "level", Value: "N", Field: setting.Int(&f.Level, 1, 22), Help: "as --level"},
		{Name: "block-size", Value: "SIZE", Field: setting.Var(&f.BlockSize, parseBlockSize), Help: "as -b"},
	}
}

// Used says which options an output uses, so that the run can warn of unused options.
type Used struct {
	Compression, Level, BlockSize, Layers bool
}

// A Writer writes one output. Exactly one of File, Dir and FromImage is set.
type Writer struct {
	File func(ctx context.Context, j *Job, out *outfile.File) error
	Dir  func(ctx context.Context, j *Job, dir string) error
	// FromImage makes the output from a finished image, and not from the tree.
	FromImage func(ctx context.Context, j *Job, image *Image, out *outfile.File) error

	// Readback tells --verify which differences between the tree and the written output are expected.
	Readback Readback
	// BlockCodec is set if the writer can copy blocks that are already compressed with this codec. The
	// spool, which keeps the inputs that cannot be read twice, may then store its blocks that way.
	BlockCodec *codec.Codec
}

// A UsageError is an error in the options.
type UsageError struct{ Err error }

func (e *UsageError) Error() string { return e.Err.Error() }

// NewCodec is like [codec.New], but returns a [UsageError] for settings that are invalid on any
// host.
func NewCodec(s codec.Settings) (*codec.Codec, error) {
	if err := codec.Check(s); err != nil {
		return nil, &UsageError{err}
	}
	return codec.New(s)
}

// CheckBlockSize fails unless a compressed filesystem can have blocks of that size.
func CheckBlockSize(size int) error {
	if size < 4<<10 || size > 1<<20 || size&(size-1) != 0 {
		return fmt.Errorf("the block size must be a power of two from 4K to 1M, not %d", size)
	}
	return nil
}

func parseBlockSize(text string) (int, error) {
	size, err := tree.ParseSize(text)
	blockSize := int(min(size, math.MaxInt32)) // An int may have only 32 bits.
	return blockSize, cmp.Or(err, CheckBlockSize(blockSize))
}
