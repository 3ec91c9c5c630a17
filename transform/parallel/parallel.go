// Package parallel spreads the items of a slice over all cores. [Batches] takes the slice and a
// function, and returns the same error that a sequential loop would return.
package parallel

import (
	"cmp"
	"context"
	"runtime"
	"runtime/trace"
	"sync"
	"sync/atomic"
)

type limitKey struct{}

// WithLimit returns a context that limits [Batches] to the given number of goroutines. A limit
// below 1 counts as 1.
func WithLimit(ctx context.Context, workers int) context.Context {
	return context.WithValue(ctx, limitKey{}, max(workers, 1))
}

func limit(ctx context.Context) int {
	if workers, ok := ctx.Value(limitKey{}).(int); ok {
		return min(workers, runtime.GOMAXPROCS(0))
	}
	return runtime.GOMAXPROCS(0)
}

// Batches cuts items into batches of the given size. It calls the function do in parallel for each
// batch, with the index of the batch's first item. One goroutine takes a whole batch, because the
// items are typically files, and neighbouring files often share a compressed block.
//
// No batch is started after one has failed. Batches start in order, so the error
// is always that of the earliest batch that fails, however fast the others are.
func Batches[T any](ctx context.Context, items []T, size int, do func(first int, batch []T) error) error {
	errs := make([]error, (len(items)+size-1)/size)
	var next atomic.Int64
	var failed atomic.Bool
	var workers sync.WaitGroup
	for range min(limit(ctx), len(errs)) {
		workers.Go(func() {
			for !failed.Load() && ctx.Err() == nil {
				i := int(next.Add(1) - 1)
				if i >= len(errs) {
					return
				}
				first := i * size
				// The section "scaling" of make bench counts the CPU time in these regions.
				task := trace.StartRegion(ctx, "parallel")
				errs[i] = do(first, items[first:min(first+size, len(items))])
				task.End()
				if errs[i] != nil {
					failed.Store(true)
				}
			}
		})
	}
	workers.Wait()
	return cmp.Or(cmp.Or(errs...), context.Cause(ctx))
}
