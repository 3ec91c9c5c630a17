package squashfs

import (
	"slices"
	"strconv"

	"mogrify/emit/internal/codec"
	"mogrify/transform/tree"
)

// An edited image must suit every reader that the old one did. This file finds
// what the old blocks asked of a reader.

// sources returns the images that the files below root come from, each once.
func sources(root *tree.Node) (stores []*store) {
	for n := range root.All() {
		if s, _ := storeOf(n); s != nil && !slices.Contains(stores, s) {
			stores = append(stores, s)
		}
	}
	return stores
}

// inherited returns the codec's settings in the first source that has this codec
// and block size. Of the xz filters, it keeps those that all such sources use.
func inherited(stores []*store, name string, blockSize int) (s codec.Settings, ok bool) {
	for _, from := range stores {
		if from.codec.Name != name || from.codec.Block != blockSize {
			continue
		}
		if !ok {
			s, ok = from.codec, true
			s.BCJ = from.filters()
		}
		s.BCJ = slices.DeleteFunc(slices.Clone(s.BCJ), func(name string) bool { return !slices.Contains(from.filters(), name) })
	}
	if len(s.BCJ) == 0 {
		s.BCJ = nil
	}
	return s, ok
}

// filters returns the BCJ filters that the blocks of an xz image use. The options
// after the superblock cannot tell, since OpenWrt keeps other flags in their place.
func (s *store) filters() []string {
	s.findFilters.Do(func() {
		if s.codec.Name != "xz" || s.super.Flags&flagCodecOptions == 0 {
			return
		}
		used := map[string]bool{}
		note := func(stored []storedBlock) {
			for _, b := range stored {
				if !b.isHole() && !b.isPlain() {
					head, _ := s.file.Bytes(b.start, min(b.size(), codec.XZHeadSize)) // Damage shows when the block is read.
					used[codec.XZFilter(head)] = true
				}
			}
		}
		note(s.fragments)
		for i := range s.files {
			note(s.files[i].blocks)
		}
		s.usedFilters = slices.DeleteFunc(slices.Clone(codec.BCJFilters), func(name string) bool { return !used[name] })
	})
	return s.usedFilters
}

// describe adds the set lines with which a new image is like this one.
func (r *reader) describe() {
	const allPlain = flagPlainInodes | flagPlainData | flagPlainFragments
	var old settings
	old.takeFlags(r.super.Flags)
	compression := r.codec.Name
	switch {
	case r.super.Flags&allPlain == allPlain:
		compression = "none"
		old.PlainData, old.PlainFragments = false, false // So --comp alone compresses the image.
		old.PlainInodes, old.PlainIDs, old.PlainXattrs = false, false, false
	case compression == "lzma": // which can only be read
		compression = "xz"
	}
	r.image.Set("squashfs.block-size", strconv.Itoa(r.codec.Block))
	r.image.Set("squashfs.comp", compression)
	for _, name := range old.Words() {
		r.image.Set("squashfs."+name, "true")
	}
}

// takeFlags sets the fields that a superblock records.
func (l *Layout) takeFlags(flags uint16) {
	has := func(flag uint16) bool { return flags&flag != 0 }
	l.PlainData, l.PlainFragments = has(flagPlainData), has(flagPlainFragments)
	l.PlainInodes, l.PlainIDs, l.PlainXattrs = has(flagPlainInodes), has(flagPlainIDs), has(flagPlainXattrs)
	l.NoFragments, l.TailEnds = has(flagNoFragments), has(flagTailEnds)
	l.NoDuplicates, l.NoExports = !has(flagDuplicates), !has(flagExportable)
}
