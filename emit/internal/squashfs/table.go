package squashfs

import (
	"slices"

	"mogrify/emit/internal/blocks"
)

// A table is a series of metadata blocks that is being written. The pool compresses each block as
// it fills, and the table waits for the pool only when it is asked where a block starts.
type table struct {
	pool   *blocks.Pool
	plain  bool           // whether the blocks are stored uncompressed
	open   *blocks.Buffer // the block that is being filled
	blocks []*tableBlock
	starts []uint32 // the offset of each block within the table, as far as the offsets are known
}

type tableBlock struct {
	blocks.Job
	data []byte // as in the image, with its size before it
}

// A tablePos is a position in a table whose earlier blocks may not be compressed yet.
type tablePos struct {
	block  uint32 // the index of the metadata block
	offset uint16
}

func (w *writer) newTable(plain bool) *table {
	return &table{pool: w.pool, plain: plain, open: w.pool.Buffer(0), starts: []uint32{0}}
}

// pos returns the position of the next byte.
func (t *table) pos() tablePos { return tablePos{uint32(len(t.blocks)), uint16(len(t.open.Data))} }

func (t *table) add(p []byte) {
	for len(p) > 0 {
		n := min(len(p), metadataSize-len(t.open.Data))
		t.open.Data = append(t.open.Data, p[:n]...)
		p = p[n:]
		if len(t.open.Data) == metadataSize {
			t.flush()
		}
	}
}

// flush hands the open block to the pool, and opens a new block.
func (t *table) flush() {
	b, buf := new(tableBlock), t.open
	t.blocks = append(t.blocks, b)
	t.open = t.pool.Buffer(0)
	t.pool.Start(&b.Job, func(w *blocks.Worker) (err error) {
		compressed := false
		if !t.plain {
			buf, compressed, err = w.CompressIfSmaller(buf)
		}
		header := uint16(len(buf.Data)) | valueIf[uint16](!compressed, uncompressedMetadata)
		b.data = slices.Concat(appendUint16s(nil, header), buf.Data)
		t.pool.Release(buf)
		return err
	})
}

// start returns the offset, within the compressed table, of the block that contains pos.
func (t *table) start(pos tablePos) uint32 {
	for known := len(t.starts); known <= int(pos.block); known++ {
		b := t.blocks[known-1]
		t.pool.Wait(&b.Job) // The pool keeps any error, and Write reports it.
		t.starts = append(t.starts, t.starts[known-1]+uint32(len(b.data)))
	}
	return t.starts[pos.block]
}

func (t *table) reference(pos tablePos) uint64 { return reference(t.start(pos), pos.offset) }

// writeTable appends t to the image. It returns the offset of t, and a list of the offsets of its
// blocks.
func (w *writer) writeTable(t *table) (start uint64, list []byte) {
	if len(t.open.Data) > 0 {
		t.flush()
	}
	start = uint64(w.offset)
	for _, b := range t.blocks {
		w.pool.Wait(&b.Job) // The pool keeps any error, and Write reports it.
		list = le.AppendUint64(list, uint64(w.offset))
		w.write(b.data)
	}
	return start, list
}

// writeIndexedTable appends t, a header and the index of t's blocks, and returns the offset of the
// header.
func (w *writer) writeIndexedTable(t *table, header []byte) uint64 {
	_, list := w.writeTable(t)
	start := uint64(w.offset)
	w.write(append(header, list...))
	return start
}
