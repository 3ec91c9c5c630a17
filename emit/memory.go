package emit

import (
	"cmp"
	"context"
	"fmt"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/format"
	"mogrify/emit/internal/host"
	"mogrify/transform/parallel"
	"mogrify/transform/tree"
)

// The default memory limit is the lesser of these shares of the cgroup's limit and of the machine's
// memory. The cgroup's share is larger because the process usually shares its cgroup only with the
// page cache and the other commands of a pipeline, whereas a machine runs unrelated work too.
const (
	cgroupPercent  = 75
	machinePercent = 50
)

func (o *Options) checkMemory() error {
	switch {
	case o.Memory < 0:
		return fmt.Errorf("the memory limit must be above 0, not %d", o.Memory)
	case o.MemoryPercent < 0 || o.MemoryPercent > 100:
		return fmt.Errorf("the share of memory must be from 1%% to 100%%, not %d%%", o.MemoryPercent)
	}
	return nil
}

// memoryLimit returns the limit for the process in bytes, or 0 if no limit is known.
func (o *Options) memoryLimit() int64 {
	if o.Memory != 0 {
		return o.Memory
	}
	machine, cgroup := host.MemoryLimits()
	return shareOfMemory(o.MemoryPercent, machine, cgroup)
}

// budget returns the memory budget for writing root.
func (o *Options) budget(root *tree.Node) blocks.Budget {
	b := blocks.Budget{Limit: o.memoryLimit()}
	for n := range root.Inodes() {
		if n.Kind == tree.File && mayBeCompressed(n.Content) {
			b.Decompresses = true
			break
		}
	}
	return b
}

// limitComparison returns a context that limits the workers of --verify to the job's number of workers,
// or to fewer if the job's memory budget has no room for that many.
func limitComparison(ctx context.Context, j *format.Job) context.Context {
	// Each worker holds a piece of a file from the tree, and a piece from the image that was written.
	const pieceBytes = 2 << 20
	shared, perWorker := blocks.ReadingNeed()
	perWorker.Heap += pieceBytes
	return parallel.WithLimit(ctx, j.Budget.Workers(j.Jobs, shared, perWorker))
}

// mayBeCompressed reports whether reading c may need a decoder. Only an empty file or a file on the
// host never needs a decoder, since even an uncompressed archive may be kept in a compressed spool.
func mayBeCompressed(c *tree.Content) bool { return c.Size > 0 && c.HostPath() == "" }

// shareOfMemory returns the given percentage of the machine's memory or of the cgroup's limit,
// whichever is less. A percent of 0 selects the default shares. If machine or cgroup is 0, that
// size is ignored.
func shareOfMemory(percent int, machine, cgroup int64) int64 {
	ofMachine := machine / 100 * int64(cmp.Or(percent, machinePercent))
	ofCgroup := cgroup / 100 * int64(cmp.Or(percent, cgroupPercent))
	// A size of 0 is replaced by the other size, so that min does not choose the 0.
	return min(cmp.Or(ofMachine, ofCgroup), cmp.Or(ofCgroup, ofMachine))
}
