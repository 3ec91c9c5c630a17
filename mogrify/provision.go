package mogrify

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"

	"mogrify/emit/outfile"
	"mogrify/mogrify/internal/plan"
	"mogrify/mogrify/internal/provision"
	"mogrify/mogrify/scan"
)

// Work is the other end of [Options.Worker]. It reads a job from stdin and does
// it in the namespaces that [Resolve] has started it in, and refuses to run in
// any others. It reports a failure to Resolve as well as to its caller.
func Work(ctx context.Context, stdin io.Reader, stderr io.Writer) error {
	return provision.Work(ctx, stdin, stderr)
}

func (img *Image) job() *provision.Job {
	o := &img.options
	job := &provision.Job{PayloadDirs: o.PayloadDirs, HostNames: o.HostNames, CacheDir: o.CacheDir, Refresh: o.Refresh, KeepRoot: o.KeepRoot}
	if o.Epoch != nil {
		job.Epoch = *o.Epoch
	}
	for _, a := range slices.Concat(img.lines("set"), img.lines("user"), img.lines("group")) {
		job.AddLine(&a)
	}
	return job
}

// provision takes steps in a real root, and makes that the tree.
func (img *Image) provision(ctx context.Context, steps []plan.Step) error {
	job := img.job()
	for i := range steps {
		job.AddLine(&steps[i].Line)
	}
	if err := provision.Check(img.store, steps); err != nil {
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
	if err == nil {
		err = provision.Start(ctx, job, img.options.Worker, img.options.Stderr)
	}
	if err == nil {
		err = os.Rename(job.Tar, keep)
	}
	if err != nil {
		return err
	}
	img.store.Temporary(keep)
	img.tree.Root, err = scan.Read(ctx, keep, scan.Options{Warn: img.options.Warn})
	return err
}
