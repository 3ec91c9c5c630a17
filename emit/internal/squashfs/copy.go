package squashfs

import (
	"slices"

	"mogrify/emit/internal/blocks"
	"mogrify/transform/tree"
)

// This file has the copying of blocks from the images that files come from.

// A source is a file of an image whose blocks suit the one that is written.
type source struct {
	*store
	*storedFile
	sealed          bool // see [tree.Node.Sealed]
	copiesFragments bool // the fragments suit too
}

func storeOf(n *tree.Node) (s *store, ref int64) {
	if n.Kind != tree.File {
		return nil, 0
	}
	from, ref := n.Content.Store()
	s, _ = from.(*store)
	return s, ref
}

// source returns nil unless the blocks of n can be copied.
func (w *writer) source(n *tree.Node) *source {
	s, ref := storeOf(n)
	if s == nil || !w.Copy || s.codec.Block != w.BlockSize {
		return nil
	}
	var old Layout
	old.takeFlags(s.super.Flags)
	// The kernel has room for the dictionary that the image states, and no more.
	fits := s.codec.Name != "xz" || w.Codec.DictSize >= s.dictSize()
	if s.codec.Name != w.Codec.Name || old.PlainData != w.PlainData || !fits {
		return nil
	}
	if slices.ContainsFunc(s.filters(), func(name string) bool { return !slices.Contains(w.Filters, name) }) {
		return nil
	}
	copiesFragments := old.PlainFragments == w.PlainFragments && (old.NoDuplicates || !w.NoDuplicates)
	return &source{s, &s.files[ref], n.Sealed, copiesFragments}
}

func (s *store) dictSize() int {
	if s.codec.DictSize == 0 {
		return max(s.codec.Block, metaBlockSize)
	}
	return s.codec.DictSize
}

// storedBlock returns the block of f with that number, if it can be copied.
func (w *writer) storedBlock(f *file, index int) (b storedBlock, ok bool) {
	if f.source == nil || index >= len(f.source.blocks) {
		return b, false
	}
	b = f.source.blocks[index]
	if b.isHole() {
		return b, !w.NoSparse || f.source.sealed
	}
	return b, b.isPlain() || !f.plain
}

func (b *block) copyFrom(worker *blocks.Worker, s *store, from storedBlock) error {
	if from.isHole() {
		return nil
	}
	b.buf, b.word = worker.Pool.Buffer(int(from.size())), from.word
	return s.file.Explain(s.file.Fill(b.buf.Data, from.start))
}

// shareExtents keeps files that share their blocks in a source doing so.
func (w *writer) shareExtents() {
	type place struct {
		layout
		store       *store
		start, size int64
	}
	first := map[place]*file{}
	for _, in := range w.files {
		f := in.file
		if f.source == nil || f.extent == nil || f.twin != nil || int64(len(f.source.blocks))*int64(w.BlockSize) < f.size-int64(f.tail) {
			continue
		}
		key := place{f.layout, f.source.store, f.source.blocks[0].start, f.size - int64(f.tail)}
		key.tail = 0
		switch earlier := first[key]; {
		case earlier == nil:
			first[key] = f
		case slices.Equal(earlier.source.blocks, f.source.blocks):
			f.same = earlier.extent
			if f.size == earlier.size && f.source.tailPlace() == earlier.source.tailPlace() {
				w.duplicates++
			}
		}
	}
}

type tailPlace struct{ fragment, offset, size uint32 }

func (f *storedFile) tailPlace() tailPlace {
	if f.tail == 0 {
		return tailPlace{}
	}
	return tailPlace{f.fragment, f.offset, f.tail}
}

// A copiedFragment is a fragment of a source, and its number in the new image.
type copiedFragment struct {
	index   uint32
	started bool
}

type fragmentKey struct {
	store *store
	index uint32
}

// keepsTail reports whether the tail of f may stay where its source has it.
func (f *file) keepsTail() bool {
	return f.source != nil && f.source.copiesFragments && f.tail > 0 && f.tail == f.source.tail && f.group == 0 && (f.extent == nil || f.twin == nil)
}

// chooseFragments finds those that can be copied. That is each in which all
// that was ever a file's still is, so no byte of a dropped file goes along.
func (w *writer) chooseFragments() {
	kept := map[*store]map[tailPlace]bool{}
	for _, in := range w.files {
		if f := in.file; f.keepsTail() {
			if kept[f.source.store] == nil {
				kept[f.source.store] = map[tailPlace]bool{}
			}
			kept[f.source.store][f.source.tailPlace()] = true
		}
	}
	spoilt := map[fragmentKey]bool{}
	for s, places := range kept {
		for i := range s.files {
			if f := &s.files[i]; f.tail > 0 && !places[f.tailPlace()] {
				spoilt[fragmentKey{s, f.fragment}] = true
			}
		}
	}
	for _, in := range w.files {
		f := in.file
		if !f.keepsTail() {
			continue
		}
		key := fragmentKey{f.source.store, f.source.fragment}
		if spoilt[key] {
			continue
		}
		if w.copied[key] == nil {
			w.copied[key] = &copiedFragment{index: uint32(len(w.copied))}
		}
		f.fragment, f.offset = w.copied[key].index, f.source.offset
	}
}

// copyFragment returns the block that copies the fragment of a file, or nil if
// an earlier file has seen to that.
func (w *writer) copyFragment(in *inode) *block {
	from := in.file.source
	w.Progress(int64(in.file.tail))
	fragment := w.copied[fragmentKey{from.store, from.fragment}]
	if fragment.started {
		return nil
	}
	fragment.started = true
	b := &block{index: fragment.index}
	w.pool.Start(&b.Job, func(worker *blocks.Worker) error {
		return b.copyFrom(worker, from.store, from.fragments[from.fragment])
	})
	return b
}
