package squashfs

import (
	"slices"

	"mogrify/emit/internal/blocks"
)

// A table is metadata in blocks of 8 KiB. The pool compresses each as it fills,
// and the table waits only when it is asked where one starts.
type table struct {
	pool   *blocks.Pool
	plain  bool
	open   *blocks.Buffer
	blocks []*tableBlock
	starts []uint32 // of the blocks that are known so far, within the table
}

type tableBlock struct {
	blocks.Job
	data []byte // as in the image, with its size before it
}

// A mark is a place in a table whose earlier blocks may not be compressed yet.
type mark struct {
	block  uint32 // the count of those before it
	offset uint16
}

func (w *writer) newTable(plain bool) *table {
	return &table{pool: w.pool, plain: plain, open: w.pool.Buffer(0), starts: []uint32{0}}
}

// mark returns the place of the next byte.
func (t *table) mark() mark { return mark{uint32(len(t.blocks)), uint16(len(t.open.Data))} }

func (t *table) add(p []byte) {
	for len(p) > 0 {
		n := min(len(p), metaBlockSize-len(t.open.Data))
		t.open.Data, p = append(t.open.Data, p[:n]...), p[n:]
		if len(t.open.Data) == metaBlockSize {
			t.seal()
		}
	}
}

func (t *table) seal() {
	b, buf := new(tableBlock), t.open
	t.blocks, t.open = append(t.blocks, b), t.pool.Buffer(0)
	t.pool.Start(&b.Job, func(w *blocks.Worker) (err error) {
		compressed := false
		if !t.plain {
			buf, compressed, err = w.Shrink(buf)
		}
		b.data = slices.Concat(halves(nil, uint16(len(buf.Data))|bit[uint16](!compressed, plainMeta)), buf.Data)
		t.pool.Release(buf)
		return err
	})
}

// start returns where the block of m begins within the table.
func (t *table) start(m mark) uint32 {
	for known := len(t.starts); known <= int(m.block); known++ {
		b := t.blocks[known-1]
		t.pool.Wait(&b.Job)
		t.starts = append(t.starts, t.starts[known-1]+uint32(len(b.data)))
	}
	return t.starts[m.block]
}

func (t *table) reference(m mark) uint64 { return reference(t.start(m), m.offset) }

// writeTable appends t to the image. It returns where t starts, and the list
// of where each block does.
func (w *writer) writeTable(t *table) (start uint64, list []byte) {
	if len(t.open.Data) > 0 {
		t.seal()
	}
	start = uint64(w.offset)
	for _, b := range t.blocks {
		w.pool.Wait(&b.Job)
		list = le.AppendUint64(list, uint64(w.offset))
		w.write(b.data)
	}
	return start, list
}

// writeListedTable appends t, a header and the list of t's blocks, and returns
// where the header starts.
func (w *writer) writeListedTable(t *table, header []byte) uint64 {
	_, list := w.writeTable(t)
	start := uint64(w.offset)
	w.write(append(header, list...))
	return start
}
