// Package emit writes a resolved tree as an image. [Check] finds what is wrong
// with a request before any work is done, [Stage] writes the image under a
// temporary name, and [Staged.Commit] makes it appear. A [Run] does the same for
// outputs that share an image. Each format is a package below this one, and a row
// in format.go.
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
	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/directory"
	"mogrify/emit/internal/format"
	"mogrify/emit/internal/setting"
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

// DefaultBlockSize is that of a squashfs for which none is given.
const DefaultBlockSize = squashfs.DefaultBlockSize

const defaultCacheSize = 4 << 30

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

	// Memory is the bytes that the whole process is to stay within. An output is written
	// on fewer cores than Jobs if that takes it, and at least on one. Its bytes stay the same.
	Memory int64
	// MemoryPercent applies if Memory is 0. It is a share of the cgroup's limit or of the
	// machine's memory, whichever is less. The default is 75 of the one, or 50 of the other.
	MemoryPercent int

	// Squashfs has the values of some of those settings, in place of their words.
	Squashfs SquashfsTuning

	// Appending says that the tree has the entries of the squashfs that the output
	// replaces. Its codec, block size and flags go before the options, and the
	// bytes before its offset stay.
	Appending bool

	CacheDir  string // keeps compressed blocks between builds
	CacheSize int64  // bytes

	Partitions []lexer.Action // the partition and blob lines, for a disk
	Settings   []lexer.Action // the set lines; an option goes before what they say
	Replace    bool           // a directory output may replace one that has files

	// InPlace has set lines for single outputs, by their paths. Settings override them.
	InPlace map[string][]lexer.Action

	// Payload finds the content of a blob or of a partition's source=, which is given
	// as a file. If Payload is nil, the file's Source is a path on the host.
	Payload func(context.Context, *tree.Inode) (*tree.Content, error)

	// Base, if set, has the first layers of a container image.
	Base *infile.Base
	// Layers, unless it is 0, is the most that a container image may have. Its files
	// are spread over them by their source packages, which Sources returns.
	Layers  int
	Sources func(context.Context) (map[*tree.Inode]string, error)

	isHashed bool // a Run has a .verity of the image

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

// Codecs says, one to a line, which implementation each codec has on this host.
func Codecs() []string { return codec.Implementations() }

// A prepared is an output whose options have been checked.
type prepared struct {
	*format.Writer
	request *format.Request
	disk    *format.Writer // writes the raw disk, if the output is that or holds it
}

func prepare(out Output, o Options) (*prepared, error) {
	k, err := chooseKind(out, &o)
	err = cmp.Or(err, checkWords(o.Tuning), checkJobs(o.jobs()), o.checkMemory())
	err = cmp.Or(err, format.CheckBlockSize(cmp.Or(o.BlockSize, DefaultBlockSize)))
	if err != nil {
		return nil, &UsageError{err}
	}
	if o.Verify && !k.ReadsBack && k.Describes == nil {
		return nil, &UsageError{fmt.Errorf("%s: --verify cannot read the type %s back; write it in a run of its own", out.Path, k)}
	}
	r := &format.Request{
		Path: out.Path, Stream: k.compression, Portable: o.Portable, Recompress: o.Recompress, Appending: o.Appending, Warn: o.warn,
		IsHashed: o.isHashed,
		Flags:    format.Flags{Compression: o.Compression, Level: o.Level, BlockSize: o.BlockSize},
		Settings: &setting.Resolver{Lines: slices.Concat(o.InPlace[out.Path], o.Settings), Words: o.Tuning, Warn: o.warn},
	}
	p := &prepared{request: r}
	err = p.construct(k, &o)
	if usage, ok := errors.AsType[*format.UsageError](err); ok {
		err = &UsageError{fmt.Errorf("%s: %w", out.Path, usage.Err)}
	}
	return p, err
}

// construct has the rows check the request, and keeps their writers.
func (p *prepared) construct(k kind, o *Options) (err error) {
	if k.IsDisk || k.HoldsDisk {
		p.disk, err = diskRow(o).New(p.request)
	}
	switch {
	case err != nil:
	case k.IsDisk && k.compression != "":
		p.Writer, err = p.request.NewImageCompressor()
	case k.IsDisk:
		p.Writer = p.disk
	default:
		p.Writer, err = k.New(p.request)
	}
	return err
}

func (o *Options) jobs() int { return cmp.Or(o.Jobs, runtime.GOMAXPROCS(0)) }

func (o *Options) warn(message string) {
	if o.Warn != nil {
		o.Warn(message)
	}
}

func checkJobs(jobs int) error {
	if jobs < 1 || jobs > 1024 {
		return fmt.Errorf("the number of jobs is from 1 to 1024, not %d", jobs)
	}
	return nil
}

// Check reports what would stop [Stage], as far as that shows without a tree.
func Check(out Output, o Options) error { return NewRun([]Output{out}, o).Check(out) }

// Stage writes root, whose files must all have their Content. An output that
// describes another, such as a .verity, needs a [Run].
func Stage(ctx context.Context, root *tree.Node, out Output, o Options) (*Staged, error) {
	run := NewRun([]Output{out}, o)
	defer run.Close()
	return run.Stage(ctx, root, out)
}

// stage has write do a job, and sums up what it has done.
func (p *prepared) stage(
	root *tree.Node, o *Options, write func(*format.Job) (outfile.Pending, error),
) (_ *Staged, err error) {
	root.CountLinks()
	staged := &Staged{Summary: summarize(root)}
	j := &format.Job{
		Root: root, Budget: o.budget(root), CacheDir: o.CacheDir, CacheSize: cmp.Or(o.CacheSize, defaultCacheSize),
		Warn: o.warn, Progress: o.progress(p.request.Path, staged.Content),
	}
	j.Jobs = j.Budget.Workers(o.jobs(), codec.Need{}, codec.Need{})
	if o.Base != nil {
		j.Cache() // Closing the cache trims the listings of layers too.
	}
	if o.Verify {
		j.TrackLosses()
	}
	staged.Pending, err = write(j)
	staged.CacheHits, staged.CacheMisses = j.Close()
	if err != nil {
		return nil, err
	}
	staged.Size, staged.Duplicates = j.Size, j.Duplicates
	return staged, nil
}

// stageTree writes an output that is made straight from the tree.
func (p *prepared) stageTree(ctx context.Context, root *tree.Node, o *Options) (*Staged, error) {
	return p.stage(root, o, func(j *format.Job) (outfile.Pending, error) {
		if p.Dir != nil {
			return p.stageDir(ctx, j, o)
		}
		return p.stageFile(ctx, o, func(out *outfile.File) error { return p.writeFile(ctx, j, out, o) })
	})
}

func summarize(root *tree.Node) (s Summary) {
	for n := range root.Inodes() {
		s.Entries++
		if n.Kind != tree.Dir {
			s.Entries += int(n.Links) - 1
		}
		if n.Kind == tree.File {
			s.Content += n.Content.Size
		}
	}
	return s
}

// progress returns a function that adds to the bytes that are done.
func (o *Options) progress(path string, total int64) func(bytes int64) {
	if o.Progress == nil {
		return func(int64) {}
	}
	var done atomic.Int64
	return func(bytes int64) { o.Progress(path, min(done.Add(bytes), total), total) }
}

func (p *prepared) stageDir(ctx context.Context, j *format.Job, o *Options) (outfile.Pending, error) {
	return directory.Stage(p.request.Path, o.Replace, func(dir string) error {
		if err := p.Dir(ctx, j, dir); err != nil || !o.Verify {
			return err
		}
		return p.verify(ctx, j, dir)
	})
}

func (p *prepared) stageFile(
	ctx context.Context, o *Options, write func(*outfile.File) error,
) (outfile.Pending, error) {
	out, err := outfile.Create(ctx, p.request.Path, o.Stdout)
	if err != nil {
		return nil, err
	}
	if err := write(out); err != nil {
		defer out.Discard()
		return nil, out.Explain(err)
	}
	return out, nil
}

func (p *prepared) writeFile(ctx context.Context, j *format.Job, out *outfile.File, o *Options) error {
	if o.Verify {
		return p.writeVerified(ctx, j, out)
	}
	return p.File(ctx, j, out)
}

// Update changes the directory dir, which holds the tree before, so that it
// holds the tree after. Files that stay must have the same Source in both.
func Update(ctx context.Context, dir string, before, after *tree.Node, warn func(message string)) error {
	j := &format.Job{Warn: warn}
	defer j.Close()
	after.CountLinks()
	return directory.Update(ctx, dir, before, after, j.Lose)
}
