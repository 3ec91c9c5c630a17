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
	allocated []sparse.Range
	buffers   [][]byte // one for each worker
}

func newChunkReader(data io.ReaderAt, size int64, allocated []sparse.Range, jobs int) *chunkReader {
	workers := min(int64(max(jobs, 1)), (size+chunkSize-1)/chunkSize, batchChunks)
	r := &chunkReader{data: data, size: size, allocated: allocated}
	for range workers {
		r.buffers = append(r.buffers, make([]byte, chunkSize))
	}
	return r
}

// each has compute fill a result of resultSize bytes, which are zeros at first, for
// each chunk. It passes the results to take in order, many at a time.
func (r *chunkReader) each(
	ctx context.Context, resultSize int64, compute func(result, chunk []byte), take func(results []byte) error,
) error {
	ofHole := make([]byte, resultSize)
	clear(r.buffers[0])
	compute(ofHole, r.buffers[0])

	total := (r.size + chunkSize - 1) / chunkSize
	results := make([]byte, min(total, batchChunks)*resultSize)
	for first := int64(0); first < total; first += batchChunks {
		count := min(total-first, batchChunks)
		clear(results)
		err := r.spread(ctx, count, func(i int64, buffer []byte) error {
			result := results[i*resultSize:][:resultSize]
			start := (first + i) * chunkSize
			chunk := buffer[:min(chunkSize, r.size-start)]
			if len(chunk) == chunkSize && !sparse.Overlaps(r.allocated, sparse.Range{Start: start, End: start + chunkSize}) {
				copy(result, ofHole)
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
		if err := take(results[:count*resultSize]); err != nil {
			return err
		}
	}
	return nil
}

// spread has the workers call do for each number below count, with a buffer of their own.
func (r *chunkReader) spread(ctx context.Context, count int64, do func(i int64, buffer []byte) error) error {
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
