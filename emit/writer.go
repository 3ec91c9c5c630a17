package emit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/directory"
	"mogrify/emit/internal/format"
	"mogrify/emit/internal/setting"
	"mogrify/emit/outfile"
	"mogrify/transform/tree"
)

// An outputWriter writes one output, whose options have been checked.
type outputWriter struct {
	*format.Writer
	request *format.Request
	rawDisk *format.Writer // writes the raw disk; nil unless the output is a raw, compressed or qcow2 disk
}

// prepare checks the options for an output, and returns its writer. No file is created yet.
func prepare(out Output, o Options) (*outputWriter, error) {
	typ, err := chooseType(out, &o)
	err = cmp.Or(err, checkTuning(o.Tuning), checkJobs(o.jobs()), o.checkMemory())
	err = cmp.Or(err, format.CheckBlockSize(cmp.Or(o.BlockSize, DefaultBlockSize)))
	if err != nil {
		return nil, &UsageError{err}
	}
	// An output that only describes another, such as a .verity, is allowed under --verify but not read back.
	if o.Verify && !typ.ReadsBack && typ.Describes == nil {
		err := fmt.Errorf("%s: --verify cannot read the type %s back; write it in a run of its own", out.Path, typ)
		return nil, &UsageError{err}
	}
	r := &format.Request{
		Path:       out.Path,
		Stream:     typ.compression,
		Portable:   o.Portable,
		Recompress: o.Recompress,
		Appending:  o.Appending,
		Warn:       o.warn,
		IsHashed:   o.isHashed,
		Flags:      format.Flags{Compression: o.Compression, Level: o.Level, BlockSize: o.BlockSize},
		Settings: &setting.Resolver{
			Lines: slices.Concat(o.InPlace[out.Path], o.Settings),
			Words: o.Tuning,
			Warn:  o.warn,
		},
	}
	w := &outputWriter{request: r}
	err = w.createWriters(typ, &o)
	if usage, ok := errors.AsType[*format.UsageError](err); ok {
		err = &UsageError{fmt.Errorf("%s: %w", out.Path, usage.Err)}
	}
	return w, err
}

// createWriters calls the constructors of the formats, which also check the request.
func (w *outputWriter) createWriters(typ outputType, o *Options) (err error) {
	if typ.IsDisk || typ.HoldsDisk {
		w.rawDisk, err = diskRow(o).New(w.request)
		if err != nil {
			return err
		}
	}
	switch {
	case typ.IsDisk && typ.compression != "":
		w.Writer, err = w.request.NewImageCompressor()
	case typ.IsDisk:
		w.Writer = w.rawDisk
	default:
		w.Writer, err = typ.New(w.request)
	}
	return err
}

// stage sets up a job for root, passes the job to writeOutput, and returns the result with its summary.
func (w *outputWriter) stage(
	root *tree.Node, o *Options, writeOutput func(*format.Job) (outfile.Pending, error),
) (*Staged, error) {
	root.CountLinks()
	staged := &Staged{Summary: summarize(root)}
	j := &format.Job{
		Root:      root,
		Budget:    o.budget(root),
		CacheDir:  o.CacheDir,
		CacheSize: cmp.Or(o.CacheSize, defaultCacheSize),
		Warn:      o.warn,
		Progress:  o.progress(w.request.Path, staged.Content),
	}
	// No codec's memory is counted here. A writer that compresses lowers the number of workers further.
	j.Jobs = j.Budget.Workers(o.jobs(), codec.MemoryNeed{}, codec.MemoryNeed{})
	if o.Base != nil {
		// Open the cache, so that closing the job trims the cache even if the writer caches no blocks.
		// The cache also holds the lists of files in the layers of the base image.
		j.Cache()
	}
	if o.Verify {
		j.TrackLosses()
	}
	pending, err := writeOutput(j)
	staged.CacheHits, staged.CacheMisses = j.Close()
	if err != nil {
		return nil, err
	}
	staged.Pending = pending
	staged.Size = j.Size
	staged.Duplicates = j.Duplicates
	return staged, nil
}

func summarize(root *tree.Node) (s Summary) {
	for n := range root.Inodes() {
		s.Entries++
		if n.Kind != tree.Dir {
			s.Entries += int(n.Links) - 1 // Each further name of a hard link is an entry too.
		}
		if n.Kind == tree.File {
			s.Content += n.Content.Size
		}
	}
	return s
}

// stageTree writes an output that is made straight from the tree.
func (w *outputWriter) stageTree(ctx context.Context, root *tree.Node, o *Options) (*Staged, error) {
	return w.stage(root, o, func(j *format.Job) (outfile.Pending, error) {
		if w.Dir != nil {
			return w.stageDir(ctx, j, o)
		}
		return stageFile(ctx, w.request.Path, o.Stdout, func(out *outfile.File) error {
			return w.writeFile(ctx, j, out, o)
		})
	})
}

func (w *outputWriter) stageDir(ctx context.Context, j *format.Job, o *Options) (outfile.Pending, error) {
	return directory.Stage(w.request.Path, o.Replace, func(dir string) error {
		if err := w.Dir(ctx, j, dir); err != nil || !o.Verify {
			return err
		}
		return w.verify(ctx, j, dir)
	})
}

// stageFile creates the output at path, and calls writeFn to fill it. The path "-" stands for stdout.
func stageFile(
	ctx context.Context, path string, stdout io.Writer, writeFn func(*outfile.File) error,
) (outfile.Pending, error) {
	out, err := outfile.Create(ctx, path, stdout)
	if err != nil {
		return nil, err
	}
	if err := writeFn(out); err != nil {
		defer out.Discard()
		return nil, out.Explain(err)
	}
	return out, nil
}

func (w *outputWriter) writeFile(ctx context.Context, j *format.Job, out *outfile.File, o *Options) error {
	if o.Verify {
		return w.writeVerified(ctx, j, out)
	}
	return w.File(ctx, j, out)
}
