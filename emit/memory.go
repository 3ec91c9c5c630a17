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

// The default budget is the lesser of these shares. A cgroup is mostly this process's own,
// but for its page cache and the rest of a pipeline. A machine has other work too.
const (
	cgroupPercent  = 75
	machinePercent = 50
)

func (o *Options) checkMemory() error {
	switch {
	case o.Memory < 0:
		return fmt.Errorf("the memory is a size above 0, not %d", o.Memory)
	case o.MemoryPercent < 0 || o.MemoryPercent > 100:
		return fmt.Errorf("the share of memory is from 1%% to 100%%, not %d%%", o.MemoryPercent)
	}
	return nil
}

// memoryLimit returns the bytes that the process is to stay within, or 0 if that is not known.
func (o *Options) memoryLimit() int64 {
	if o.Memory != 0 {
		return o.Memory
	}
	machine, cgroup := host.MemoryLimits()
	return shareOfMemory(o.MemoryPercent, machine, cgroup)
}

// budget returns the budget for writing root.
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

// limitComparison returns a context in which --verify keeps to the job's cores and budget.
// Each worker reads a piece of the tree and a piece of the image that was written.
func limitComparison(ctx context.Context, j *format.Job) context.Context {
	const pieces = 2 << 20
	shared, each := blocks.ReadingNeed()
	each.Heap += pieces
	return parallel.WithLimit(ctx, j.Budget.Workers(j.Jobs, shared, each))
}

// mayBeCompressed is false for a file of the host. Even a plain archive may lie in a compressed spool.
func mayBeCompressed(c *tree.Content) bool { return c.Size > 0 && c.HostPath() == "" }

// shareOfMemory returns a percentage, or for 0 the default share, of the lesser of two
// limits. A limit of 0 is none.
func shareOfMemory(percent int, machine, cgroup int64) int64 {
	ofMachine := machine / 100 * int64(cmp.Or(percent, machinePercent))
	ofCgroup := cgroup / 100 * int64(cmp.Or(percent, cgroupPercent))
	return min(cmp.Or(ofMachine, ofCgroup), cmp.Or(ofCgroup, ofMachine))
}
