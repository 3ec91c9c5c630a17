package squashfs

import (
	"slices"

	"mogrify/emit/internal/blocks"
	"mogrify/transform/tree"
)

// This file copies compressed blocks from source images, which are the squashfs images that the
// tree's files come from.

// A copySource is a file of a source image whose blocks are valid in the new image too.
type copySource struct {
	*sourceImage
	*storedFile
	sealed          bool // The file is an old entry of an image that is being appended to.
	copiesFragments bool // the source's fragments are valid too
}

// sourceImageOf returns the source image of n and the index of n among its files, or a nil image.
func sourceImageOf(n *tree.Node) (s *sourceImage, ref int64) {
	if n.Kind != tree.File {
		return nil, 0
	}
	from, ref := n.Content.Store()
	s, _ = from.(*sourceImage)
	return s, ref
}

// copySourceOf returns where the blocks of n can be copied from, or nil if they cannot be copied.
func (w *writer) copySourceOf(n *tree.Node) *copySource {
	s, ref := sourceImageOf(n)
	if s == nil || !w.Copy || s.codec.Block != w.BlockSize {
		return nil
	}
	var old Layout
	old.takeFlags(s.super.Flags)
	// The kernel allocates only the xz dictionary that the new image states, so the source's blocks must
	// not need a larger dictionary.
	fits := s.codec.Name != "xz" || w.Codec.DictSize >= s.dictSize()
	if s.codec.Name != w.Codec.Name || old.PlainData != w.PlainData || !fits {
		return nil
	}
	if slices.ContainsFunc(s.filters(), func(name string) bool { return !slices.Contains(w.Filters, name) }) {
		return nil
	}
	// If the source has merged equal tails, its fragments do not suit a new image with NoDuplicates, which
	// must store every tail separately.
	copiesFragments := old.PlainFragments == w.PlainFragments && (old.NoDuplicates || !w.NoDuplicates)
	return &copySource{s, &s.files[ref], n.Sealed, copiesFragments}
}

// dictSize returns the size of the xz dictionary that the image states, or else the kernel's default.
func (s *sourceImage) dictSize() int {
	if s.codec.DictSize == 0 {
		return max(s.codec.Block, metadataSize)
	}
	return s.codec.DictSize
}

// copyableBlock returns the source's block of f with that index, if the block can be copied.
func (w *writer) copyableBlock(f *file, index int) (b storedBlock, ok bool) {
	if f.source == nil || index >= len(f.source.blocks) {
		return b, false
	}
	b = f.source.blocks[index]
	if b.isHole() {
		// NoSparse fills holes with zeros, except in the old files of an image that is being appended to.
		return b, !w.NoSparse || f.source.sealed
	}
	return b, b.isPlain() || !f.plain // A file that must be plain cannot take a compressed block.
}

// copyFrom fills b with a block of s, without decompressing it. For a hole, b stays empty.
func (b *block) copyFrom(worker *blocks.Worker, s *sourceImage, from storedBlock) error {
	if from.isHole() {
		return nil
	}
	b.buf, b.sizeField = worker.Pool.Buffer(int(from.size())), from.sizeField
	return s.file.WrapError(s.file.Fill(b.buf.Data, from.start))
}

// keepSharedBlocks lets files that share their blocks in a source image share them in the new
// image.
func (w *writer) keepSharedBlocks() {
	type blocksKey struct {
		fileOptions
		image       *sourceImage
		start, size int64
	}
	first := map[blocksKey]*file{}
	for _, in := range w.files {
		f := in.file
		if f.source == nil || f.blockList == nil || f.duplicateOf != nil {
			continue
		}
		// Skip a file whose tail needs a block here, but is in a fragment in the source.
		if int64(len(f.source.blocks))*int64(w.BlockSize) < f.size-int64(f.tail) {
			continue
		}
		key := blocksKey{f.fileOptions, f.source.sourceImage, f.source.blocks[0].start, f.size - int64(f.tail)}
		key.tail = 0 // Files can share their blocks although their tails differ.
		switch earlier := first[key]; {
		case earlier == nil:
			first[key] = f
		case slices.Equal(earlier.source.blocks, f.source.blocks):
			f.sharedWith = earlier.blockList
			if f.size == earlier.size && f.source.tailLocation() == earlier.source.tailLocation() {
				w.duplicates++
			}
		}
	}
}

// A tailLocation says where in which fragment a tail is.
type tailLocation struct{ fragment, offset, size uint32 }

func (f *storedFile) tailLocation() tailLocation {
	if f.tail == 0 {
		return tailLocation{}
	}
	return tailLocation{f.fragment, f.offset, f.tail}
}

// A copiedFragment is a fragment that is copied from a source image.
type copiedFragment struct {
	index   uint32 // in the new image
	started bool   // A job has been started to copy the fragment.
}

// A fragmentKey identifies a fragment of a source image.
type fragmentKey struct {
	image *sourceImage
	index uint32
}

// keepsTail reports whether the tail of f may stay in the fragment that holds it in the source image. The
// tail may not stay if the file's attribute "squashfs.fragment" assigns the file to a fragment group, or if
// the file is a duplicate that will use the blocks and the tail of its original.
func (f *file) keepsTail() bool {
	return f.source != nil && f.source.copiesFragments && f.tail > 0 && f.tail == f.source.tail &&
		f.group == 0 && !f.isDuplicate()
}

// chooseFragments finds the fragments that can be copied, and points their files at them. A
// fragment is copied only if every tail in it is still in use, so no byte of a dropped file reaches
// the new image.
func (w *writer) chooseFragments() {
	kept := map[*sourceImage]map[tailLocation]bool{}
	for _, in := range w.files {
		if f := in.file; f.keepsTail() {
			if kept[f.source.sourceImage] == nil {
				kept[f.source.sourceImage] = map[tailLocation]bool{}
			}
			kept[f.source.sourceImage][f.source.tailLocation()] = true
		}
	}
	hasDropped := map[fragmentKey]bool{}
	for s, locations := range kept {
		for i := range s.files {
			if f := &s.files[i]; f.tail > 0 && !locations[f.tailLocation()] {
				hasDropped[fragmentKey{s, f.fragment}] = true
			}
		}
	}
	for _, in := range w.files {
		f := in.file
		if !f.keepsTail() {
			continue
		}
		key := fragmentKey{f.source.sourceImage, f.source.fragment}
		if hasDropped[key] {
			continue
		}
		if w.copiedFragments[key] == nil {
			w.copiedFragments[key] = &copiedFragment{index: uint32(len(w.copiedFragments))}
		}
		f.fragment, f.offset = w.copiedFragments[key].index, f.source.offset
	}
}

// copyFragment starts to copy the fragment of a file, and returns the block. It returns nil if an
// earlier file has already started the copy.
func (w *writer) copyFragment(in *inode) *block {
	from := in.file.source
	w.Progress(int64(in.file.tail))
	fragment := w.copiedFragments[fragmentKey{from.sourceImage, from.fragment}]
	if fragment.started {
		return nil
	}
	fragment.started = true
	b := &block{index: fragment.index}
	w.pool.Start(&b.Job, func(worker *blocks.Worker) error {
		return b.copyFrom(worker, from.sourceImage, from.fragments[from.fragment])
	})
	return b
}
