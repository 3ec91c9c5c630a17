// Package erofs reads and writes EROFS images.
//
// [Write] takes a tree and writes an image. It plans the inodes (plan.go), has a pool of workers
// compress the contents into pclusters (batch.go), and writes the directories last. The bytes
// depend on the tree and the [Options], and not on the number or the timing of the workers. [Read]
// takes an image and yields its entries, whose contents stay in the image.
//
// The front of an image has everything whose size is known in advance: the superblock, directories,
// symlinks, devices and the inodes of small files. The contents of the small files are joined, as
// fragments, in the packed inode. Every other file has blocks of its own, and its inode is placed
// once those blocks are written.
//
// Start with format.go, which has the on-disk structures and the vocabulary, and then read
// writer.go or reader.go.
package erofs

import (
	"context"
	"errors"
	"io"
	"math"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/codec"
	"mogrify/transform/tree"
)

// Options describe an image.
type Options struct {
	Codec   *codec.Codec // with the settings of [Tune]; nil for none
	Cluster int          // the largest pcluster in bytes, at most [Kernel.LargestCluster]
	Kernel  Kernel       // from [Kernel.For]
	Label   string       // up to [MaxLabel] bytes
	UUID    *[16]byte    // nil to derive the UUID from the image

	Jobs   int
	Budget blocks.Budget
	// Cache, unless it is nil, puts a cache in front of a compressor.
	Cache func(inner codec.Compressor, identity string) codec.Compressor

	WarnOfLoss func(n *tree.Node, what string) // called for whatever the image leaves out
	Progress   func(bytes int64)               // called for each piece of content that is done
}

// The limits and the default of the options.
const (
	MaxLabel       = 15 // Linux 5.10, 6.1 and 6.12 refuse a label that fills its field.
	DefaultCluster = 64 << 10
)

// Tune adjusts the settings of a codec for pclusters of up to clusterSize bytes, and checks the settings.
func Tune(s codec.Settings, clusterSize int) (codec.Settings, error) {
	// For xz and zstd, s.Block limits the window, which is how far back the decompressor must remember.
	// It is kept small, since Linux allocates a window for each processor at mount time.
	switch s.Name {
	case "lz4":
		const level = 9 // Higher levels take three times as long, and save under 1%.
		if s.Level == 0 {
			s.Level = level
		}
	case "xz":
		s.Block = max(4*clusterSize, 32<<10)
	case "zstd":
		s.Block = min(8*clusterSize, maxPclusterSize)
	case "lzo":
		return s, errors.New("EROFS has no lzo; it takes lz4, zstd, xz, gzip or none")
	}
	return s, codec.Check(s)
}

// A writer is the state of [Write].
type writer struct {
	Options
	pool  *blocks.Pool
	out   output
	space allocator

	inodes []*inode // the root first, and the children of each directory together
	files  []*inode // the files that are not empty, in the order of their contents
	packed *inode   // nil if there are no fragments
	xattrs sharedXattrs
	epoch  int64 // the time of all compact inodes

	features   uint32 // the incompatible features in use
	duplicates int
	record     []byte // scratch space for encoding an inode
}

// Write writes root to f, and returns the size of the image and how many files
// turned out to be duplicates. Every file must have its Content, and every inode
// its Links.
func Write(ctx context.Context, f io.WriterAt, root *tree.Node, o Options) (size int64, duplicates int, err error) {
	if err := Limits.Check(root); err != nil {
		return 0, 0, err
	}
	w := &writer{Options: o}
	if w.pool, err = blocks.NewPool(ctx, w.poolOptions(), searchBufferSize); err != nil {
		return 0, 0, err
	}
	defer w.pool.Close()

	w.plan(root)
	w.findHoles()
	w.findDuplicates()
	codecConfig := w.compressionConfig()
	w.space.begin(superblockOffset + superblockSize + int64(len(codecConfig)))
	streams := w.arrange()
	w.out.begin(f, w.space.end, w.pool.Fail)
	w.writeContents(streams)
	if w.space.end>>blockLog > math.MaxUint32 {
		w.pool.Fail(errors.New("EROFS holds only 16 TiB"))
	}
	if err := w.pool.Err(); err != nil {
		return 0, 0, err
	}
	w.writeFront()
	w.out.put(superblockOffset+superblockSize, codecConfig)
	w.writeSuperblock(root.Newest(), codecConfig != nil)
	w.out.finish()
	return w.space.end, w.duplicates, w.pool.Err()
}

// searchBufferSize is the size of the pool's buffers, which serve only to find holes and duplicates.
const searchBufferSize = 1 << 20

// poolOptions tells the pool how much memory the writer needs, so that it can choose the number of workers.
func (w *writer) poolOptions() blocks.Options {
	o := blocks.Options{Jobs: w.Jobs, NewCompressor: w.newCompressor, Budget: w.Budget}
	// The first argument of With is needed once, and the second is needed for each worker.
	o = o.With(w.batchNeed(spareBatches), w.batchNeed(batchesPerWorker))
	return o.With(codec.MemoryNeed{}, w.compressorNeed().Plus(blocks.BufferNeed(1, searchBufferSize)))
}
