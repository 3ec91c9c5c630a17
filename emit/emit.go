// Package emit writes a resolved tree as an image. [Check] finds what is wrong
// with a request before any work is done, [Stage] writes the image under a
// temporary name, and [Staged.Commit] makes it appear. The formats themselves
// are in the packages below this one.
package emit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"sync/atomic"

	"mogrify/emit/infile"
	"mogrify/emit/internal/cache"
	"mogrify/emit/internal/directory"
	"mogrify/emit/outfile"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// An Output is an image to write.
type Output struct {
	Path string // "-" is standard output
	Type string // one of [Types]; "" to go by the extension of Path
}

// DefaultBlockSize is that of a squashfs for which none is given.
const DefaultBlockSize = 128 << 10

// Options apply to every output that has a use for them. The zero value of
// each is its default.
type Options struct {
	Compression string   // gzip, zstd, xz, lz4, lzo or none
	Level       int      // of the compression
	BlockSize   int      // of squashfs, or the largest cluster of EROFS
	Jobs        int      // how many cores to compress on
	Portable    bool     // use Go's codecs, and not the system's
	Recompress  bool     // copy no block from an image that files come from
	Verify      bool     // read each image back, and compare it with the tree
	Tuning      []string // NAME or NAME=VALUE; see [Tunings]

	// Appending says that the tree has the entries of the squashfs that the output
	// replaces. Its codec, block size and flags go before the options, and the
	// bytes before its offset stay.
	Appending bool

	CacheDir  string // keeps compressed blocks between builds
	CacheSize int64  // bytes

	Partitions []lexer.Action // the partition lines, for a disk
	Settings   []lexer.Action // the set lines; an option goes before what they say
	Replace    bool           // a directory output may replace one that has files

	// Base, if set, has the first layers of a container image.
	Base *infile.Base
	// Layers, unless it is 0, is the most that a container image may have. Its files
	// are spread over them by their source packages, which Sources returns.
	Layers  int
	Sources func(context.Context) (map[*tree.Inode]string, error)

	Stdout   io.Writer
	Warn     func(message string)
	Progress func(output string, done, total int64) // in bytes of content; may be called concurrently
}

// A Summary says what went into an image.
type Summary struct {
	Entries    int
	Content    int64 // bytes in files, each inode counted once
	Size       int64 // bytes of the image; 0 for a directory
	Duplicates int   // files that were stored once for several

	CacheHits, CacheMisses int // blocks
}

// Staged is an image that is written, but is not yet in its place.
type Staged struct {
	Summary
	outfile.Pending
}

// Commit puts this one image in its place; [outfile.Commit] takes several.
func (s *Staged) Commit() error { return outfile.Commit(s) }

// A UsageError is a fault in the options or in the name of an output.
type UsageError struct{ error }

// A request is one output on its way.
type request struct {
	Options
	path        string
	format      *format
	compression string // of a tar or cpio; "" for none
	tuning      tuning
	root        *tree.Node
	summary     Summary
	losses      map[string]int
	lossy       map[*tree.Inode]bool // those that have had a loss, for Verify
	cache       *cache.Cache         // nil until a compressor needs it
	done        atomic.Int64         // bytes of content

	given *Options // as they were before squashfs filled in its defaults
}

func newRequest(out Output, o Options) (*request, error) {
	r := &request{Options: o, path: out.Path, losses: map[string]int{}, given: &o}
	r.Jobs = cmp.Or(o.Jobs, runtime.GOMAXPROCS(0))
	if r.Warn == nil {
		r.Warn = func(string) {}
	}
	err := cmp.Or(r.chooseFormat(out), r.tuning.parse(o.Tuning), checkJobs(r.Jobs), checkBlockSize(cmp.Or(o.BlockSize, DefaultBlockSize)))
	if err != nil {
		return nil, &UsageError{err}
	}
	if r.writes("squashfs") {
		err = r.inheritSquashfs()
	}
	r.BlockSize = cmp.Or(r.BlockSize, DefaultBlockSize)
	return r, err
}

func checkJobs(jobs int) error {
	if jobs < 1 || jobs > 1024 {
		return fmt.Errorf("the number of jobs is from 1 to 1024, not %d", jobs)
	}
	return nil
}

func checkBlockSize(size int) error {
	if size < 4<<10 || size > 1<<20 || size&(size-1) != 0 {
		return fmt.Errorf("the block size is a power of two from 4K to 1M, not %d", size)
	}
	return nil
}

// setting returns the last set line of that name, or nil.
func (r *request) setting(name string) *lexer.Action {
	for i := range slices.Backward(r.Settings) {
		if r.Settings[i].Get("name") == name {
			return &r.Settings[i]
		}
	}
	return nil
}

// Check reports what would stop [Stage], as far as that shows without a tree.
func Check(out Output, o Options) error {
	r, err := newRequest(out, o)
	if err != nil {
		return err
	}
	err = cmp.Or(r.checkVerify(), r.format.check(r, out.Path))
	if usage, ok := errors.AsType[*UsageError](err); ok {
		return &UsageError{fmt.Errorf("%s: %w", out.Path, usage.error)}
	}
	return err
}

// Stage writes root, whose files must all have their Content.
func Stage(ctx context.Context, root *tree.Node, out Output, o Options) (*Staged, error) {
	r, err := newRequest(out, o)
	if err != nil {
		return nil, err
	}
	r.root = root
	if r.Verify {
		r.lossy = map[*tree.Inode]bool{}
	}
	root.CountLinks()
	for n := range root.Inodes() {
		r.summary.Entries++
		if n.Kind != tree.Dir {
			r.summary.Entries += int(n.Links) - 1
		}
		if n.Kind == tree.File {
			r.summary.Content += n.Content.Size
		}
	}
	defer r.reportLosses()

	if r.format.write == nil || r.isLayout() {
		dir, err := directory.Stage(out.Path, o.Replace, func(dir string) error { return r.fill(ctx, dir) })
		if err != nil {
			return nil, err
		}
		return &Staged{r.summary, dir}, nil
	}
	f, err := outfile.Create(ctx, out.Path, o.Stdout)
	if err != nil {
		return nil, err
	}
	if err := r.write(ctx, f); err != nil {
		defer f.Discard()
		return nil, f.Explain(err)
	}
	return &Staged{r.summary, f}, nil
}

// write writes an output that is a file.
func (r *request) write(ctx context.Context, f *outfile.File) error {
	defer r.closeCache()
	if !r.Verify {
		return r.format.write(ctx, r, f)
	}
	if _, err := f.Seekable(); err != nil { // so that nothing goes down a pipe unchecked
		return err
	}
	if err := r.format.write(ctx, r, f); err != nil {
		return err
	}
	return r.verifyFile(ctx, f)
}

// fill writes an output that is a directory.
func (r *request) fill(ctx context.Context, dir string) (err error) {
	verify := r.verifyDirectory
	if r.isLayout() {
		verify, err = r.verifyImage, r.fillLayout(ctx, dir)
	} else {
		err = directory.Fill(ctx, dir, r.root, r.lose)
	}
	if err != nil || !r.Verify {
		return err
	}
	return verify(ctx, dir)
}

// Update changes the directory dir, which holds the tree before, so that it
// holds the tree after. Files that stay must have the same Source in both.
func Update(ctx context.Context, dir string, before, after *tree.Node, warn func(message string)) error {
	r := &request{Options: Options{Warn: warn}, losses: map[string]int{}}
	defer r.reportLosses()
	after.CountLinks()
	return directory.Update(ctx, dir, before, after, r.lose)
}
