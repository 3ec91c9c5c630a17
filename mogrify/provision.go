package mogrify

import (
	"context"
	"io"
	"slices"

	"mogrify/mogrify/internal/provision"
)

// Work is the main function of the worker process that [Options.Worker] starts. It reads a job
// from stdin, and does the job in the namespaces that [Resolve] has made for the process. It
// refuses to run in any other namespaces. It sends its messages and errors to Resolve, and also
// returns any error.
//
// For the scripts of Garden Linux features, Work mounts the running executable at /builder/image.d/makedisk
// and at /builder/image.d/uuid_hash. A script may therefore run the executable under either name.
func Work(ctx context.Context, stdin io.Reader, _ io.Writer) error {
	return provision.Work(ctx, stdin)
}

// newRunner returns a runner for the programs of the stream.
func (img *Image) newRunner() *provision.Runner {
	o := &img.options
	return &provision.Runner{
		Worker:   o.Worker,
		Store:    img.store,
		Settings: img.metadataLines("set"),
		Epoch:    o.Epoch,
		BuildDir: o.BuildDir,
		KeepRoot: o.KeepRoot,
		CacheDir: o.CacheDir,
		Refresh:  o.Refresh,
		Outputs:  slices.Concat(img.outputs, []string{o.KeepTar}, img.companionPaths()),
		Quiet:    o.Quiet,
		Stderr:   o.Stderr,
		Warn:     o.Warn,
	}
}
