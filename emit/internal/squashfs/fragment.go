package squashfs

import (
	"hash/crc32"

	"mogrify/emit/internal/blocks"
)

// anchorSpacing is the mean number of fragments from one anchor to the next. An anchor is a tail that
// starts a new fragment even if the open fragment has room; see [fragmentPacker.isAnchor]. An anchor
// leaves half a fragment empty on average, and a change to one file disturbs the fragments up to the
// next anchor at most.
const anchorSpacing = 32

// A fragmentPacker packs tails into fragments.
type fragmentPacker struct {
	*writer
	out    chan<- *block
	groups map[groupKey]*fragmentGroup
	order  []*fragmentGroup // the groups, oldest first
	stored sumIndex         // the tails so far, to find duplicates
	count  uint32           // of the fragments that were begun
	name   []byte           // a buffer that isAnchor reuses
	window window           // the tails that wait to be packed by similarity; see similar.go

	pendingDuplicates []pendingDuplicate
}

// A pendingDuplicate is a file whose tail equals that of an original which is still in the window, and so has
// no fragment yet.
type pendingDuplicate struct{ duplicate, original *file }

// A groupKey selects a group. Programs that use the image tend not to read small files together with the
// tails of large files. So the two kinds get separate fragments. The exception is a file with the attribute
// "squashfs.fragment": its tail goes to the group that the attribute names, whatever the file's size.
type groupKey struct {
	name         uint32 // the group's name as a number from writer.groupNames, or 0 if it has no name
	ofLargeFiles bool
}

// A fragmentGroup is a series of fragments, of which the last may still be open.
type fragmentGroup struct {
	open   *blocks.Buffer // the fragment that is being filled, or nil
	index  uint32         // of the open fragment, in the fragment table
	filled int            // the number of finished fragments
}

// packTails is the second stage in data.go. It passes blocks on unchanged, and packs the tails of each
// batch into fragments. The new fragments are numbered after the copied fragments.
func (w *writer) packTails(in <-chan splitItem, out chan<- *block) {
	fp := &fragmentPacker{
		writer: w, out: out, groups: map[groupKey]*fragmentGroup{}, count: uint32(len(w.copiedFragments)),
	}
	for p := range in {
		if p.block != nil {
			out <- p.block
		} else if w.pool.Wait(&p.batch.Job) {
			rest := p.batch.buf.Data
			for i := range p.batch.tails {
				t := &p.batch.tails[i]
				fp.add(t, rest[:t.file.tail])
				rest = rest[t.file.tail:]
			}
			w.pool.Release(p.batch.buf)
			w.batches.Put(p.batch)
		}
	}
	fp.packWindow()
	for _, group := range fp.order {
		fp.flush(group)
	}
}

// add puts a tail into the window or a fragment, unless an equal tail is already stored.
func (fp *fragmentPacker) add(t *tail, data []byte) {
	f := t.file
	if !t.unique {
		if same := fp.stored.add(&t.sum, f); same != nil {
			f.fragment, f.offset = same.fragment, same.offset
			if same.fragment == invalidIndex {
				fp.pendingDuplicates = append(fp.pendingDuplicates, pendingDuplicate{f, same})
			}
			if f.blockList == nil { // The tail is the whole file.
				fp.duplicates++
			}
			fp.Progress(int64(len(data)))
			return
		}
	}
	if fp.goesInWindow(f) {
		fp.addToWindow(t, data)
		return
	}
	to := fp.group(groupKey{f.group, f.group == 0 && f.blockList != nil})
	if to.open != nil {
		overflows := len(to.open.Data)+len(data) > fp.BlockSize
		// An anchor does not end a group's first fragment, so a group that fits in one fragment is not split.
		if overflows || to.filled > 0 && fp.isAnchor(t, anchorSpacing*fp.BlockSize) {
			fp.flush(to)
		}
	}
	fp.append(to, f, data)
}

// append adds data, the tail of f, to the open fragment of a group. It opens a fragment if there is none.
func (fp *fragmentPacker) append(to *fragmentGroup, f *file, data []byte) {
	if to.open == nil {
		to.open, to.index = fp.pool.Buffer(0), fp.count
		fp.count++
	}
	f.fragment, f.offset = to.index, uint32(len(to.open.Data))
	to.open.Data = append(to.open.Data, data...)
}

// isAnchor reports whether a tail is an anchor: a place to start a new fragment or window even if the
// current one has room. The answer depends only on the tail's size and on the names of the file and its
// directory. So after a change to an earlier file, the fragments from the anchor on are as before, and
// the cache still has them. The chance that a tail is an anchor is its size divided by spacing, which
// gives about one anchor in spacing bytes.
func (fp *fragmentPacker) isAnchor(t *tail, spacing int) bool {
	fp.name = append(fp.name[:0], t.node.Parent().Name()...)
	fp.name = append(fp.name, '/')
	fp.name = append(fp.name, t.node.Name()...)
	return crc32.ChecksumIEEE(fp.name)%uint32(spacing) < t.file.tail
}

func (fp *fragmentPacker) group(key groupKey) *fragmentGroup {
	if fp.groups[key] == nil {
		fp.groups[key] = new(fragmentGroup)
		fp.order = append(fp.order, fp.groups[key])
	}
	return fp.groups[key]
}

// flush has a worker compress the group's open fragment, if there is one, and sends it to the next stage.
func (fp *fragmentPacker) flush(from *fragmentGroup) {
	buf := from.open
	if buf == nil {
		return
	}
	b := &block{index: from.index, size: len(buf.Data)}
	from.open = nil
	from.filled++
	fp.pool.Start(&b.Job, func(w *blocks.Worker) error { return b.compress(w, buf, fp.PlainFragments) })
	fp.out <- b
}
