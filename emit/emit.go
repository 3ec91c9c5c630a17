// Package emit writes a resolved tree as an image. A tree, an [Output] and [Options] go in, and a
// file or a directory comes out. [Check] finds errors in a request before any work is done, [Stage]
// writes the image under a temporary name, and [Staged.Commit] renames it. A [Run] does the same
// for several outputs that share an image.
//
// Start reading at [Run.Stage] in run.go, and go on to writer.go. Each format is a package below
// emit/internal, and has a row in the table in formats.go.
package emit

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"runtime"
	"sync/atomic"

	"mogrify/emit/infile"
	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/directory"
	"mogrify/emit/internal/format"
	"mogrify/emit/internal/squashfs"
	"mogrify/emit/outfile"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// An Output is an image to write.
type Output struct {
	Path string // "-" is standard output
	Type string // one of [Types]; "" to go by the extension of Path
}

// DefaultBlockSize is the block size of a squashfs if the options give none.
const DefaultBlockSize = squashfs.DefaultBlockSize

const defaultCacheSize = 4 << 30

// Options apply to every output that can use them. The zero value of a field selects its default.
type Options struct {
	Compression string   // gzip, zstd, xz, lz4, lzo or none
	Level       int      // the compression level
	BlockSize   int      // the block size of squashfs, or the largest cluster of EROFS
	Jobs        int      // how many cores to compress on
	Portable    bool     // use Go's codecs, and not the system's
	Recompress  bool     // never copy compressed blocks from an input image
	Verify      bool     // read each image back, and compare it with the tree
	Tuning      []string // NAME or NAME=VALUE; see [Tunings]

	// Memory is the limit for the whole process, in bytes. To stay within it, an output is written
	// on fewer cores than Jobs, but on at least one. The limit does not change the output.
	Memory int64
	// MemoryPercent applies if Memory is 0. It is a share of the cgroup's limit or of the machine's
	// memory, whichever is less. The default is 75% of the cgroup or 50% of the machine.
	MemoryPercent int

	// Squashfs gives settings of squashfs as typed values, as an alternative to Tuning.
	Squashfs SquashfsTuning

	// Appending says that the tree includes the entries of the squashfs that the output replaces.
	// The codec, block size and flags of the old image override the options, and the bytes before
	// its offset are kept.
	Appending bool

	CacheDir  string // keeps compressed blocks between builds
	CacheSize int64  // bytes

	Partitions []lexer.Action // the partition and blob lines, for a disk
	Settings   []lexer.Action // the set lines; options override them
	Replace    bool           // a directory output may replace a directory that has files

	// InPlace holds extra set lines for each output that replaces an input image, keyed by the output's path.
	// The lines come from the input's [infile.Image.InPlace], and preserve details such as the offset of a
	// squashfs in its file. Settings override them.
	InPlace map[string][]lexer.Action

	// Payload finds the content that a blob line or the source attribute of a partition line refers to. It
	// gets an inode whose Source field names that content. If Payload is nil, Source is a path on the host.
	Payload func(context.Context, *tree.Inode) (*tree.Content, error)

	// Base, if set, provides the first layers of a container image.
	Base *infile.Base
	// Layers, unless it is 0, is the maximum number of layers in a container image. Files are
	// assigned to layers by their source packages, which Sources returns.
	Layers  int
	Sources func(context.Context) (map[*tree.Inode]string, error)

	isHashed bool // the Run also writes a .verity of this image

	Stdout   io.Writer
	Warn     func(message string)
	Progress func(output string, done, total int64) // in bytes of content; may be called concurrently
}

// A Summary says what went into an image.
type Summary struct {
	Entries    int
	Content    int64 // bytes in files, each inode counted once
	Size       int64 // bytes of the image; 0 for a directory
	Duplicates int   // files that share the stored content of an equal file

	CacheHits, CacheMisses int // blocks
}

// Staged is an image that has been written, but does not have its final name yet.
type Staged struct {
	Summary
	outfile.Pending
}

// Commit gives the image its final name. Use [outfile.Commit] to commit several images together.
func (s *Staged) Commit() error { return outfile.Commit(s) }

// RestoreError is like [outfile.File.RestoreError], for a file or a directory.
func (s *Staged) RestoreError() error {
	if r, ok := s.Pending.(interface{ RestoreError() error }); ok {
		return r.RestoreError()
	}
	return nil
}

// A UsageError is an error in the options or in the name of an output.
type UsageError struct{ error }

// Codecs returns a line for each codec, which names its implementation on this host.
func Codecs() []string { return codec.Implementations() }

func (o *Options) jobs() int { return cmp.Or(o.Jobs, runtime.GOMAXPROCS(0)) }

func (o *Options) warn(message string) {
	if o.Warn != nil {
		o.Warn(message)
	}
}

func checkJobs(jobs int) error {
	if jobs < 1 || jobs > 1024 {
		return fmt.Errorf("the number of jobs must be from 1 to 1024, not %d", jobs)
	}
	return nil
}

// Check reports the errors of [Stage] that can be found without a tree.
func Check(out Output, o Options) error { return NewRun([]Output{out}, o).Check(out) }

// Stage writes root under a temporary name. Every file in root must have its Content set. An output
// that describes another output, such as a .verity, needs a [Run].
func Stage(ctx context.Context, root *tree.Node, out Output, o Options) (*Staged, error) {
	run := NewRun([]Output{out}, o)
	defer run.Close()
	return run.Stage(ctx, root, out)
}

// progress returns a function that counts finished bytes and reports their sum to o.Progress.
func (o *Options) progress(path string, total int64) func(bytes int64) {
	if o.Progress == nil {
		return func(int64) {}
	}
	var done atomic.Int64
	return func(bytes int64) { o.Progress(path, min(done.Add(bytes), total), total) }
}

// Update edits the directory dir in place. oldTree describes what dir holds now, and newTree describes
// what dir is to hold. Files that stay must have the same Source in both trees. Old entries are
// removed or replaced only after every new entry has been created.
func Update(ctx context.Context, dir string, oldTree, newTree *tree.Node, warn func(message string)) error {
	// The job serves only to limit repeated warnings. Closing it reports how many were held back.
	j := &format.Job{Warn: warn}
	defer j.Close()
	newTree.CountLinks()
	return directory.Update(ctx, dir, oldTree, newTree, j.WarnOfLoss)
}
