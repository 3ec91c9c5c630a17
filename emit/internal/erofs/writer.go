// Package erofs writes and reads EROFS images. [Write] plans the inodes, has a
// pool of workers cut the contents into clusters, and writes the directories
// last. The bytes depend on the tree and the [Options], and not on how many
// workers there are or which is faster. [Read] yields the entries of an image.
//
// An image starts with all that has a known size: the superblock, directories,
// links, devices and the inodes of small files. The small files themselves are
// joined as fragments of one "packed" inode. Every other file has blocks of its
// own, and its inode is placed when those are written.
package erofs

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"math/bits"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/codec"
	"mogrify/transform/tree"
)

// Options describe an image.
type Options struct {
	Codec   *codec.Codec // with the settings of [Tune]; nil for none
	Cluster int          // the largest, compressed; one that Kernel reads
	Kernel  Kernel       // from [Kernel.For]
	Label   string       // up to [MaxLabel] bytes
	UUID    *[16]byte    // nil to derive it from the rest

	Jobs   int
	Budget blocks.Budget
	// Cache, unless it is nil, puts a cache in front of a compressor.
	Cache func(inner codec.Compressor, identity string) codec.Compressor

	Lose     func(n *tree.Node, what string) // is told of what the image leaves out
	Progress func(bytes int64)               // is told of each piece of content that is done
}

// The limits and the default of the options.
const (
	MaxLabel       = 15 // Linux 5.10, 6.1 and 6.12 refuse a label that fills its field.
	DefaultCluster = 64 << 10
)

// Tune returns the settings of a codec for clusters of that size.
func Tune(s codec.Settings, cluster int) (codec.Settings, error) {
	// Linux sets a window aside for each processor when it mounts the image.
	switch s.Name {
	case "lz4":
		const level = 9 // the next ones take thrice the time, and save under 1%
		if s.Level == 0 {
			s.Level = level
		}
	case "xz":
		s.Block = max(4*cluster, 32<<10)
	case "zstd":
		s.Block = min(8*cluster, maxCluster)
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
	space space

	inodes []*inode // the root first, and those of a directory together
	files  []*inode // that are not empty, in the order of their contents
	packed *inode   // nil if there are no fragments
	xattrs sharedXattrs
	epoch  int64

	features   uint32 // that are in use
	duplicates int
	record     []byte // to build an inode in
}

// Write writes root to f, and returns the size of the image and how many files
// turned out to be duplicates. Every file must have its Content, and every inode
// its Links.
func Write(ctx context.Context, f io.WriterAt, root *tree.Node, o Options) (size int64, duplicates int, err error) {
	if err := Limits.Check(root); err != nil {
		return 0, 0, err
	}
	w := &writer{Options: o}
	if w.pool, err = blocks.NewPool(ctx, w.poolOptions(), searchBuffer); err != nil {
		return 0, 0, err
	}
	defer w.pool.Close()

	w.plan(root)
	w.findHoles()
	w.findTwins()
	settings := w.codecSettings()
	w.space.begin(superblockAt + superblockSize + int64(len(settings)))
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
	w.out.put(superblockAt+superblockSize, settings)
	w.writeSuperblock(root.Newest(), settings != nil)
	w.out.finish()
	return w.space.end, w.duplicates, w.pool.Err()
}

// searchBuffer is the size of the pool's buffers, which serve only to find holes and duplicates.
const searchBuffer = 1 << 20

func (w *writer) poolOptions() blocks.Options {
	o := blocks.Options{Jobs: w.Jobs, NewCompressor: w.newCutter, Budget: w.Budget}
	o = o.With(w.batchNeed(spareBatches), w.batchNeed(batchesPerWorker))
	return o.With(codec.Need{}, w.cutterNeed().Plus(blocks.BufferNeed(1, searchBuffer)))
}

// codecSettings returns what follows the superblock. Linux 5.4 knows no such thing.
func (w *writer) codecSettings() []byte {
	var fields []byte
	switch {
	case w.Codec == nil || w.Codec.Name == "lz4" && w.Cluster == blockSize:
		return nil
	case w.Codec.Name == "lz4":
		fields = make([]byte, 14)
		le.PutUint16(fields, lz4Window)
		le.PutUint16(fields[2:], uint16(w.Cluster>>blockLog))
	case w.Codec.Name == "xz":
		fields = make([]byte, 14)
		le.PutUint32(fields, uint32(w.Codec.DictSize))
	case w.Codec.Name == "gzip":
		fields = []byte{0: 15, 5: 0} // the log of the window
	default:
		fields = []byte{1: byte(bits.TrailingZeros(uint(w.Codec.Block)) - 10), 5: 0}
	}
	return append(le.AppendUint16(nil, uint16(len(fields))), fields...)
}

const lz4Window = 1<<16 - 1

func (w *writer) writeSuperblock(newest int64, hasSettings bool) {
	s := superblock{
		Magic: magic, Compatible: hasChecksum | hasMtime, Features: w.features, BlockLog: blockLog, Blocks: uint32(w.space.end >> blockLog),
		Root: uint16(w.inodes[0].number()), Inodes: uint64(len(w.inodes)), Epoch: w.epoch, Built: uint32(min(newest-w.epoch, math.MaxUint32)),
	}
	copy(s.Label[:], w.Label)
	if w.Codec != nil {
		s.Features |= featurePadding
		s.Codecs = lz4Window
	}
	if hasSettings {
		s.Features |= featureCodecs
		s.Codecs = 1 << algorithm(w.Codec.Name)
	}
	if w.packed != nil {
		s.Packed = w.packed.number()
	}
	place := w.out.front[superblockAt:blockSize]
	_, _ = binary.Encode(place, le, &s) // there is room
	if w.UUID != nil {
		s.UUID = *w.UUID
	} else {
		s.UUID = w.deriveUUID()
	}
	_, _ = binary.Encode(place, le, &s)
	le.PutUint32(place[4:], checksum(place))
}

func (w *writer) deriveUUID() [16]byte {
	h := sha256.New()
	h.Write(w.out.front)
	h.Write(le.AppendUint64(nil, w.out.sum()))
	id := [16]byte(h.Sum(nil))
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80 // marked as random, which all tools accept
	return id
}
