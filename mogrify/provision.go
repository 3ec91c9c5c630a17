package mogrify

import (
	"cmp"
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/emit/outfile"
	"mogrify/mogrify/internal/plan"
	"mogrify/mogrify/internal/provision"
	"mogrify/transform/tree"
)

// Work is the other end of [Options.Worker]. It reads a job from stdin and does
// it in the namespaces that [Resolve] has started it in, and refuses to run in
// any others. All that it has to say goes to Resolve, and it reports a failure
// to its caller too.
//
// The scripts of features find the program that calls Work under the names
// makedisk and uuid_hash, in /builder/image.d.
func Work(ctx context.Context, stdin io.Reader, _ io.Writer) error {
	return provision.Work(ctx, stdin)
}

func (img *Image) job() *provision.Job {
	o := &img.options
	job := &provision.Job{
		PayloadDirs: o.PayloadDirs, HostNames: o.HostNames, CacheDir: o.CacheDir, Refresh: o.Refresh, KeepRoot: o.KeepRoot,
		BuildDir: o.BuildDir, BlockSize: img.blockSize(), Quiet: o.Quiet, WarnUnused: o.WarnUnused, Trace: img.why != nil,
	}
	if o.Epoch != nil {
		job.Epoch = *o.Epoch
	}
	for _, a := range slices.Concat(img.lines("set"), img.lines("user"), img.lines("group")) {
		job.AddLine(&a)
	}
	return job
}

func (img *Image) start(ctx context.Context, job *provision.Job) (provision.Result, error) {
	parent := provision.Parent{Worker: img.options.Worker, Stderr: img.options.Stderr, Warn: img.options.Warn}
	return parent.Start(ctx, job)
}

// setting returns the values of the last set line of that name.
func (img *Image) setting(name string) (values []string) {
	for _, a := range img.lines("set") {
		if a.Get("name") == name {
			values = a.Values("value")
		}
	}
	return values
}

// blockSize returns that of a squashfs, as far as rules need to know.
func (img *Image) blockSize() int {
	set, _ := tree.ParseSize(cmp.Or(img.setting("squashfs.block-size")...)) // which emit checks
	return cmp.Or(img.options.BlockSize, int(min(set, 1<<20)), emit.DefaultBlockSize)
}

// variable returns the value that scripts get for a variable, or "".
func (img *Image) variable(name string) string { return cmp.Or(img.setting("env." + name)...) }

// provision takes steps in a real root, and makes that the tree.
func (img *Image) provision(ctx context.Context, steps []plan.Step) error {
	job := img.job()
	for i := range steps {
		job.AddLine(&steps[i].Line)
	}
	if err := provision.Check(job, img.store, steps); err != nil {
		return err
	}

	// The root comes back as a tar, since an ordinary user cannot read a
	// directory whose owners exist only in a user namespace.
	keep := img.options.KeepTar
	job.Tar = outfile.TempName(keep)
	if keep == "" {
		dir, err := os.MkdirTemp("", "mogrify-*.tmp")
		if err != nil {
			return err
		}
		img.cleanup = append(img.cleanup, func() { _ = os.RemoveAll(dir) })
		keep, job.Tar = filepath.Join(dir, "root.tar"), filepath.Join(dir, "new.tar")
	}
	defer os.Remove(job.Tar)
	keep, err := filepath.Abs(keep)
	if err != nil {
		return err
	}
	result, err := img.start(ctx, job)
	if err != nil {
		return err
	}
	if err := os.Rename(job.Tar, keep); err != nil {
		return err
	}
	if img.why != nil {
		img.why.inRoot = result.Changes
	}
	img.store.Temporary(keep)
	root, err := img.store.Read(ctx, keep, infile.Options{Warn: img.options.Warn})
	if err != nil {
		return err
	}
	img.tree.Root = root.Root
	return nil
}

// once returns a function that passes each message on to warn only the first time.
func once(warn func(message string)) func(message string) {
	var said sync.Map
	return func(message string) {
		_, before := said.LoadOrStore(message, true)
		if !before {
			warn(message)
		}
	}
}
