package squashfs

import (
	"crypto/sha256"
	"hash/crc32"

	"mogrify/emit/internal/blocks"
)

const (
	maxBatch = 128 // files in one job, so that tiny ones still spread over the workers

	// anchorSpacing is the mean number of fragments from one anchor to the next.
	// An anchor leaves half a fragment empty on average, and a change to one file
	// disturbs the fragments up to the next anchor at most.
	anchorSpacing = 32
)

// A batch is the tails of some files, read back to back by one job. The tail of
// a file that is smaller than a block is all of it.
type batch struct {
	blocks.Job
	tails  []tail
	pieces []blocks.Piece // one for each tail
	size   int
	buf    *blocks.Buffer

	features []int32 // the memory of those of the tails
}

type tail struct {
	*inode
	unique bool // no other tail has its size, so it needs no sum
	sum    [sha256.Size]byte

	// The worker finds the features of a tail that will be a bundle by itself.
	isBundle bool
	features []int32
}

type batcher struct {
	*writer
	out   chan<- piece
	sizes []uint8 // how many tails have each size, up to 2
	open  *batch
}

func (w *writer) newBatcher(out chan<- piece) *batcher {
	b := &batcher{writer: w, out: out, sizes: make([]uint8, w.BlockSize)}
	for _, in := range w.files {
		if !w.NoDuplicates {
			b.sizes[in.file.tail] = min(b.sizes[in.file.tail]+1, 2)
		}
	}
	return b
}

func (b *batcher) add(in *inode) {
	size := int(in.file.tail)
	if b.open != nil && (b.open.size+size > b.BlockSize || len(b.open.tails) == maxBatch) {
		b.flush()
	}
	if b.open == nil {
		b.open = b.newBatch()
	}
	b.open.pieces = append(b.open.pieces, blocks.Piece{File: in.node, Offset: in.file.size - int64(size), Size: size})
	isBundle := size >= minBundle && b.goesInWindow(in.file)
	b.open.tails = append(b.open.tails, tail{inode: in, unique: b.sizes[size] < 2, isBundle: isBundle})
	b.open.size += size
}

func (w *writer) newBatch() *batch {
	b, ok := w.batches.Get().(*batch)
	if !ok {
		return new(batch)
	}
	b.tails, b.pieces, b.features, b.size = b.tails[:0], b.pieces[:0], b.features[:0], 0
	return b
}

func (b *batcher) flush() {
	if full := b.open; full != nil {
		b.open = nil
		b.pool.Start(&full.Job, full.read)
		b.out <- piece{batch: full}
	}
}

func (b *batch) read(w *blocks.Worker) error {
	b.buf = w.Pool.Buffer(b.size)
	rest := b.buf.Data
	if err := w.Fill(rest, b.pieces); err != nil {
		return err
	}
	for i := range b.tails {
		t := &b.tails[i]
		if !t.unique {
			t.sum = sha256.Sum256(rest[:t.file.tail])
		}
		if t.isBundle {
			start := len(b.features)
			b.features = appendFeatures(b.features, rest[:t.file.tail])
			t.features = b.features[start:]
		}
		rest = rest[t.file.tail:]
	}
	return nil
}

// A gatherer packs tails into fragments.
type gatherer struct {
	*writer
	out    chan<- *block
	groups map[groupKey]*group
	order  []*group
	stored sumIndex
	count  uint32 // of the fragments that were begun
	name   []byte // scratch
	window window
	copies [][2]*file // a file whose tail equals one in the window, and that one
}

// Whole files and the ends of large ones are read at different times, and so
// have fragments of their own, unless they name a group.
type groupKey struct {
	name uint32
	ends bool
}

// A group is a series of fragments.
type group struct {
	open   *blocks.Buffer
	index  uint32
	filled int // fragments so far
}

func (w *writer) gather(in <-chan piece, out chan<- *block) {
	g := &gatherer{writer: w, out: out, groups: map[groupKey]*group{}, count: uint32(len(w.copied))}
	for p := range in {
		if p.block != nil {
			out <- p.block
		} else if w.pool.Wait(&p.batch.Job) {
			rest := p.batch.buf.Data
			for i := range p.batch.tails {
				t := &p.batch.tails[i]
				g.add(t, rest[:t.file.tail])
				rest = rest[t.file.tail:]
			}
			w.pool.Release(p.batch.buf)
			w.batches.Put(p.batch)
		}
	}
	g.packWindow()
	for _, group := range g.order {
		g.flush(group)
	}
}

func (g *gatherer) add(t *tail, data []byte) {
	f := t.file
	if !t.unique {
		if same := g.stored.add(&t.sum, f); same != nil {
			f.fragment, f.offset = same.fragment, same.offset
			if same.fragment == absent32 {
				g.copies = append(g.copies, [2]*file{f, same})
			}
			g.duplicates += int(bit(f.extent == nil, uint32(1)))
			g.Progress(int64(len(data)))
			return
		}
	}
	if g.goesInWindow(f) {
		g.hold(t, data)
		return
	}
	to := g.group(groupKey{f.group, f.group == 0 && f.extent != nil})
	if to.open != nil && (len(to.open.Data)+len(data) > g.BlockSize || to.filled > 0 && g.isAnchor(t, anchorSpacing*g.BlockSize)) {
		g.flush(to)
	}
	g.append(to, f, data)
}

func (g *gatherer) append(to *group, f *file, data []byte) {
	if to.open == nil {
		to.open, to.index = g.pool.Buffer(0), g.count
		g.count++
	}
	f.fragment, f.offset = to.index, uint32(len(to.open.Data))
	to.open.Data = append(to.open.Data, data...)
}

// isAnchor reports whether a tail always starts a new fragment. That depends on
// the file alone, so after a change elsewhere the fragments fall back into step
// here, and a cache still knows them.
func (g *gatherer) isAnchor(t *tail, spacing int) bool {
	g.name = append(append(append(g.name[:0], t.node.Parent().Name()...), '/'), t.node.Name()...)
	return crc32.ChecksumIEEE(g.name)%uint32(spacing) < t.file.tail
}

func (g *gatherer) group(key groupKey) *group {
	if g.groups[key] == nil {
		g.groups[key] = new(group)
		g.order = append(g.order, g.groups[key])
	}
	return g.groups[key]
}

func (g *gatherer) flush(from *group) {
	buf := from.open
	if buf == nil {
		return
	}
	b := &block{index: from.index, size: len(buf.Data)}
	from.open = nil
	from.filled++
	g.pool.Start(&b.Job, func(w *blocks.Worker) error { return b.fill(w, buf, g.PlainFragments) })
	g.out <- b
}
