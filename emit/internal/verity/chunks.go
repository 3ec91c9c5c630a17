package verity

import (
	"context"
	"fmt"
	"io"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"mogrify/emit/internal/sparse"
)

const (
	chunkSize   = digestsPerBlock * BlockSize // the data whose digests fill one hash block
	batchChunks = 512                         // how many chunks' results are held at once
)

// A chunkReader reads the data in chunks, on several cores.
type chunkReader struct {
	data      io.ReaderAt
	size      int64
	allocated []sparse.Range // the ranges of data that are not holes
	buffers   [][]byte       // one for each worker
}

func newChunkReader(data io.ReaderAt, size int64, allocated []sparse.Range, jobs int) *chunkReader {
	workers := min(int64(max(jobs, 1)), (size+chunkSize-1)/chunkSize, batchChunks)
	r := &chunkReader{data: data, size: size, allocated: allocated}
	for range workers {
		r.buffers = append(r.buffers, make([]byte, chunkSize))
	}
	return r
}

// mapChunks calls compute for each chunk, in parallel, to fill a zeroed result of resultSize bytes.
// It passes the results to takeBatch in order, one batch at a time. All chunks that lie in a hole
// have the same result, so that result is computed once and those chunks are not read.
func (r *chunkReader) mapChunks(
	ctx context.Context, resultSize int64, compute func(result, chunk []byte), takeBatch func(results []byte) error,
) error {
	holeResult := make([]byte, resultSize)
	clear(r.buffers[0])
	compute(holeResult, r.buffers[0])

	total := (r.size + chunkSize - 1) / chunkSize
	results := make([]byte, min(total, batchChunks)*resultSize)
	for first := int64(0); first < total; first += batchChunks {
		count := min(total-first, batchChunks)
		clear(results)
		err := r.runWorkers(ctx, count, func(i int64, buffer []byte) error {
			result := results[i*resultSize:][:resultSize]
			start := (first + i) * chunkSize
			chunk := buffer[:min(chunkSize, r.size-start)]
			span := sparse.Range{Start: start, End: start + chunkSize}
			if len(chunk) == chunkSize && !sparse.Overlaps(r.allocated, span) {
				copy(result, holeResult)
				return nil
			}
			if n, err := r.data.ReadAt(chunk, start); n < len(chunk) {
				return fmt.Errorf("cannot read the data to hash: %w", err)
			}
			compute(result, chunk)
			return nil
		})
		if err != nil {
			return err
		}
		if err := takeBatch(results[:count*resultSize]); err != nil {
			return err
		}
	}
	return nil
}

// runWorkers calls the function do for each number below count, in parallel. Each worker passes its own buffer.
func (r *chunkReader) runWorkers(ctx context.Context, count int64, do func(i int64, buffer []byte) error) error {
	workers, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	for _, buffer := range r.buffers {
		workers.Go(func() error {
			for ctx.Err() == nil {
				i := next.Add(1) - 1
				if i >= count {
					return nil
				}
				if err := do(i, buffer); err != nil {
					return err
				}
			}
			return context.Cause(ctx)
		})
	}
	return workers.Wait()
}
