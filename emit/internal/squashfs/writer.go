// Package squashfs reads and writes squashfs 4.0 images.
//
// [Write] takes a tree and writes an image. It numbers the inodes (plan.go), streams the files'
// contents through a pool of workers (data.go), and then writes the metadata tables (inode.go). The
// bytes depend on the tree and the [Options], and not on the number or the timing of the workers.
//
// [Read] takes an image and yields its entries. The contents stay in the image, from where Write
// can copy their blocks without recompressing them (copy.go).
//
// Start with format.go, which has the on-disk structures, and then read writer.go or reader.go.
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
	Time      int64    // the creation time in the superblock
	Copy      bool     // copy blocks from source images where they are compatible
	Filters   []string // the xz filters that a copied block may use

	PackSimilar bool // put small files with similar content into the same fragment

	WarnOfLoss func(n *tree.Node, what string) // called for whatever the image leaves out
	Progress   func(bytes int64)               // called for each piece of content that is done
}

func (o *Options) bufferSize() int { return max(o.BlockSize, metadataSize) }

// needs returns the memory that the writer needs, apart from its compressors: a fixed amount, and an amount
// for each worker. The writer has two queues, each of DepthPerWorker * (workers + 1) buffers, so the queues add
// to both amounts. The three stages (see data.go) hold up to two more buffers each, and each worker holds one more.
func (o *Options) needs() (shared, perWorker codec.MemoryNeed) {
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

	// inodes is indexed by inode number minus 1. It is never reallocated, so pointers into it stay
	// valid.
	inodes []inode
	levels [][]*inode // the directories, by depth
	files  []*inode   // in the order of their contents

	groupNames      map[string]uint32 // a number for each value of squashfs.fragment
	ids             idTable
	xattrs          xattrTable
	fragmentTable   []byte
	copiedFragments map[fragmentKey]*copiedFragment
	duplicates      int

	batches sync.Pool // of *batch
	scratch []byte    // a buffer that addListing reuses
}

// Write writes root to f at o.Offset, which is at or past the end of f, and returns how many files turned out
// to be duplicates. Every file must have its Content, and every inode its Links.
func Write(ctx context.Context, f *os.File, root *tree.Node, o Options) (duplicates int, err error) {
	w := &writer{Options: o, groupNames: map[string]uint32{}, copiedFragments: map[fragmentKey]*copiedFragment{}}
	w.out = bufio.NewWriterSize(io.NewOffsetWriter(f, o.Offset), 64<<10)
	if w.pool, err = blocks.NewPool(ctx, o.With(o.needs()), o.bufferSize()); err != nil {
		return 0, err
	}
	defer w.pool.Close()
	w.xattrs.pairs = w.newTable(o.PlainXattrs)
	if err := w.plan(root); err != nil {
		return 0, err
	}
	// This check follows w.plan, whose error names the entry if the time comes from an entry.
	if o.Time < 0 || o.Time > math.MaxUint32 {
		return 0, errors.New("the time of the image: squashfs holds only times from 1970 to 2106")
	}

	super := w.superblock()
	w.write(make([]byte, superblockSize)) // The real superblock is written last.
	if options := codecOptions(&o.Codec); options != nil {
		super.Flags |= flagCodecOptions
		w.write(append(appendUint16s(nil, uint16(len(options))|uncompressedMetadata), options...))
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

// write appends to the image. The pool records any error.
func (w *writer) write(p []byte) {
	_, err := w.out.Write(p)
	w.pool.Fail(err)
	w.offset += int64(len(p))
}

// alignTo writes zeros up to the next multiple of alignment, which is a power of two.
func (w *writer) alignTo(alignment int64) { w.write(make([]byte, -w.offset&(alignment-1))) }

// superblock returns the fields that are known before any data is written.
func (w *writer) superblock() superblock {
	return superblock{
		Magic:        magic,
		Major:        4,
		Inodes:       uint32(len(w.inodes)),
		MkfsTime:     uint32(w.Time),
		IDCount:      uint16(len(w.ids.index)),
		BlockSize:    uint32(w.BlockSize),
		BlockLog:     uint16(bits.TrailingZeros(uint(w.BlockSize))),
		Compression:  compressionIDs[w.Codec.Name],
		XattrIDTable: invalidTable,
		ExportTable:  invalidTable,
		Flags: valueIf[uint16](w.PlainInodes, flagPlainInodes) |
			valueIf[uint16](w.PlainData, flagPlainData) |
			valueIf[uint16](w.PlainFragments, flagPlainFragments) |
			valueIf[uint16](w.PlainIDs, flagPlainIDs) |
			valueIf[uint16](w.PlainXattrs, flagPlainXattrs) |
			valueIf[uint16](w.NoFragments, flagNoFragments) |
			valueIf[uint16](w.TailEnds, flagTailEnds) |
			valueIf[uint16](!w.NoDuplicates, flagDuplicates) |
			valueIf[uint16](!w.NoExports, flagExportable) |
			valueIf[uint16](w.NoXattrs && len(w.xattrs.sets) == 0, flagNoXattrs),
	}
}

// writeTables appends all metadata tables, and records their offsets in super.
func (w *writer) writeTables(super *superblock) {
	inodes, listings := w.buildInodes()
	super.RootInode = inodes.reference(w.inodes[0].at)
	super.Fragments = uint32(len(w.fragmentTable) / fragmentEntrySize)
	if super.Fragments > 0 {
		// A file's attribute can ask for a fragment despite NoFragments. Clear the flag then, because
		// rdsquashfs trusts it.
		super.Flags &^= flagNoFragments
	}

	// All tables are handed to the pool before the first is waited for.
	fragments, exports := w.newTable(w.PlainFragments), w.newTable(w.PlainInodes)
	ids, sets := w.newTable(w.PlainInodes || w.PlainIDs), w.newTable(w.PlainXattrs)
	fragments.add(w.fragmentTable)
	if !w.NoExports {
		var buf [8]byte
		for _, in := range w.inodes {
			exports.add(le.AppendUint64(buf[:0], inodes.reference(in.at)))
		}
	}
	ids.add(w.ids.data)
	sets.add(w.xattrs.encodeSets())

	// These two tables have no index, so the lists of their blocks are not needed.
	super.InodeTable, _ = w.writeTable(inodes)
	super.DirectoryTable, _ = w.writeTable(listings)
	super.FragmentTable = w.writeIndexedTable(fragments, nil)
	if !w.NoExports {
		super.ExportTable = w.writeIndexedTable(exports, nil)
	}
	super.IDTable = w.writeIndexedTable(ids, nil)
	if count := len(w.xattrs.sets); count > 0 {
		pairs, _ := w.writeTable(w.xattrs.pairs)
		header := appendUint32s(le.AppendUint64(nil, pairs), uint32(count), 0) // struct squashfs_xattr_id_table
		super.XattrIDTable = w.writeIndexedTable(sets, header)
	}
}
