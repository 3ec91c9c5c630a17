// Package squashfs reads and writes squashfs 4.0 images. [Write] plans the
// inodes, streams the files' contents through a pool of workers, and then
// writes the tables. The bytes depend on the tree and the [Options], and not on
// how many workers there are or which is faster. [Read] leaves the contents in
// the image, from where Write can copy their blocks as they are.
package squashfs

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"math/bits"
	"os"
	"sync"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/codec"
	"mogrify/transform/tree"
)

// Options describe an image. A file's squashfs.* attributes override the
// fields that are about files.
type Options struct {
	blocks.Options
	Layout
	Codec     codec.Settings
	BlockSize int
	Time      int64    // of the image as a whole
	Copy      bool     // take blocks from a squashfs that was read, where they suit
	Filters   []string // of xz, that a copied block may have

	PackSimilar bool // give small files the fragments in which they have most in common

	Lose     func(n *tree.Node, what string) // is told of what the image leaves out
	Progress func(bytes int64)               // is told of each piece of content that is done
}

func (o *Options) bufferSize() int { return max(o.BlockSize, metaBlockSize) }

// needs returns the memory of the writer, apart from its compressors. It has two queues
// of buffers, and each stage and each worker holds a buffer or two more.
func (o *Options) needs() (shared, perWorker codec.Need) {
	const queued = 2 * blocks.DepthPerWorker
	shared = blocks.BufferNeed(queued+6, o.bufferSize())
	if o.PackSimilar {
		shared.Heap += windowNeed
	}
	return shared, blocks.BufferNeed(queued+1, o.bufferSize())
}

// A writer is the state of [Write].
type writer struct {
	Options
	pool   *blocks.Pool
	out    *bufio.Writer
	offset int64 // of the next byte, from the start of the image

	inodes []inode    // by number, less 1; it never grows, so pointers into it hold
	levels [][]*inode // the directories, by depth
	files  []*inode   // in the order of their contents

	groupNames map[string]uint32
	ids        idTable
	xattrs     xattrTable
	fragments  []byte // the fragment table
	copied     map[fragmentKey]*copiedFragment
	duplicates int

	batches sync.Pool // of *batch
	scratch []byte
}

// Write writes root to f, which is empty, and returns how many files turned out
// to be duplicates. Every file must have its Content, and every inode its Links.
func Write(ctx context.Context, f *os.File, root *tree.Node, o Options) (duplicates int, err error) {
	if o.Time < 0 || o.Time > math.MaxUint32 {
		o.Time = -1 // reported below, unless an entry is the cause
	}
	w := &writer{Options: o, groupNames: map[string]uint32{}, copied: map[fragmentKey]*copiedFragment{}}
	w.out = bufio.NewWriterSize(io.NewOffsetWriter(f, o.Offset), 64<<10)
	if w.pool, err = blocks.NewPool(ctx, o.With(o.needs()), o.bufferSize()); err != nil {
		return 0, err
	}
	defer w.pool.Close()
	w.xattrs.pairs = w.newTable(o.PlainXattrs)
	if err := w.plan(root); err != nil {
		return 0, err
	}
	if o.Time < 0 {
		return 0, errors.New("the time of the image: " + timeRange)
	}

	super := w.superblock()
	w.write(make([]byte, superblockSize))
	if options := codecOptions(&o.Codec); options != nil {
		super.Flags |= flagCodecOptions
		w.write(append(halves(nil, uint16(len(options))|plainMeta), options...))
	}
	w.writeData()
	if w.pool.Err() == nil {
		w.writeTables(&super)
	}
	super.BytesUsed = uint64(w.offset)
	if !o.NoPad {
		w.alignTo(padding)
	}
	w.pool.Fail(w.out.Flush())
	if w.pool.Err() != nil {
		return 0, w.pool.Err()
	}
	return w.duplicates, binary.Write(io.NewOffsetWriter(f, o.Offset), le, &super)
}

// write appends to the image. An error ends up in the pool, like all others.
func (w *writer) write(p []byte) {
	_, err := w.out.Write(p)
	w.pool.Fail(err)
	w.offset += int64(len(p))
}

func (w *writer) alignTo(alignment int64) { w.write(make([]byte, -w.offset&(alignment-1))) }

func (w *writer) superblock() superblock {
	return superblock{
		Magic: magic, Major: 4, Inodes: uint32(len(w.inodes)), Time: uint32(w.Time), IDs: uint16(len(w.ids.index)),
		BlockSize: uint32(w.BlockSize), BlockLog: uint16(bits.TrailingZeros(uint(w.BlockSize))),
		Compression: compressionIDs[w.Codec.Name], XattrTable: absent64, ExportTable: absent64,
		Flags: bit[uint16](w.PlainInodes, flagPlainInodes) | bit[uint16](w.PlainData, flagPlainData) |
			bit[uint16](w.PlainFragments, flagPlainFragments) | bit[uint16](w.PlainIDs, flagPlainIDs) |
			bit[uint16](w.PlainXattrs, flagPlainXattrs) | bit[uint16](w.NoFragments, flagNoFragments) |
			bit[uint16](w.TailEnds, flagTailEnds) | bit[uint16](!w.NoDuplicates, flagDuplicates) |
			bit[uint16](!w.NoExports, flagExportable) | bit[uint16](w.NoXattrs && len(w.xattrs.sets) == 0, flagNoXattrs),
	}
}

func (w *writer) writeTables(super *superblock) {
	inodes, listings := w.buildInodes()
	super.Root = inodes.reference(w.inodes[0].at)
	super.Fragments = uint32(len(w.fragments) / fragmentEntrySize)
	if super.Fragments > 0 {
		super.Flags &^= flagNoFragments // a file has asked for one, and rdsquashfs believes the flag
	}

	// All tables are handed to the pool before the first is waited for.
	fragments, exports := w.newTable(w.PlainFragments), w.newTable(w.PlainInodes)
	ids, sets := w.newTable(w.PlainInodes || w.PlainIDs), w.newTable(w.PlainXattrs)
	fragments.add(w.fragments)
	if !w.NoExports {
		var buf [8]byte
		for _, in := range w.inodes {
			exports.add(le.AppendUint64(buf[:0], inodes.reference(in.at)))
		}
	}
	ids.add(w.ids.data)
	sets.add(w.xattrs.encodeSets())

	super.InodeTable, _ = w.writeTable(inodes)
	super.DirectoryTable, _ = w.writeTable(listings)
	super.FragmentTable = w.writeListedTable(fragments, nil)
	if !w.NoExports {
		super.ExportTable = w.writeListedTable(exports, nil)
	}
	super.IDTable = w.writeListedTable(ids, nil)
	if count := len(w.xattrs.sets); count > 0 {
		pairs, _ := w.writeTable(w.xattrs.pairs)
		super.XattrTable = w.writeListedTable(sets, words(le.AppendUint64(nil, pairs), uint32(count), 0))
	}
}
