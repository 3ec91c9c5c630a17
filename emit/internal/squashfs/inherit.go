package squashfs

import (
	"slices"
	"strconv"

	"mogrify/emit/internal/codec"
	"mogrify/transform/tree"
)

// This file finds the codec settings and the flags of an old image, so that an edited image can inherit
// them. Every kernel or tool that could read the old image must be able to read the edited image too.

// sourceImages returns the images that the files below root come from, each once.
func sourceImages(root *tree.Node) (images []*sourceImage) {
	for n := range root.All() {
		if s, _ := sourceImageOf(n); s != nil && !slices.Contains(images, s) {
			images = append(images, s)
		}
	}
	return images
}

// inheritedSettings returns the codec settings of the first source image that has this codec and
// block size. Of the xz filters, it keeps those that all such images use.
func inheritedSettings(images []*sourceImage, codecName string, blockSize int) (s codec.Settings, ok bool) {
	for _, from := range images {
		if from.codec.Name != codecName || from.codec.Block != blockSize {
			continue
		}
		if !ok {
			s, ok = from.codec, true
			s.BCJ = from.filters()
		}
		isUnused := func(name string) bool { return !slices.Contains(from.filters(), name) }
		s.BCJ = slices.DeleteFunc(slices.Clone(s.BCJ), isUnused)
	}
	if len(s.BCJ) == 0 {
		s.BCJ = nil
	}
	return s, ok
}

// filters returns the BCJ filters that the blocks of an xz image use. It reads the header of each compressed
// block. The codec options after the superblock have a field for the filters, but OpenWrt keeps other flags there.
func (s *sourceImage) filters() []string {
	s.findFilters.Do(func() {
		if s.codec.Name != "xz" || s.super.Flags&flagCodecOptions == 0 {
			return
		}
		used := map[string]bool{}
		note := func(stored []storedBlock) {
			for _, b := range stored {
				if !b.isHole() && !b.isPlain() {
					// Any damage is reported when the block is read.
					head, _ := s.file.Bytes(b.start, min(b.size(), codec.XZHeadSize))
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

// describe records the block size, the compression and the flags of the image being read, as "set"
// lines. A new image that is built from the entries gets its settings from those lines.
func (r *reader) describe() {
	const allPlain = flagPlainInodes | flagPlainData | flagPlainFragments
	var old settings
	old.takeFlags(r.super.Flags)
	compression := r.codec.Name
	switch {
	case r.super.Flags&allPlain == allPlain:
		compression = "none"
		// Clear the flags, so that --comp alone is enough to compress the image.
		old.PlainData, old.PlainFragments = false, false
		old.PlainInodes, old.PlainIDs, old.PlainXattrs = false, false, false
	case compression == "lzma": // The legacy lzma cannot be written.
		compression = "xz"
	}
	r.image.Set("squashfs.block-size", strconv.Itoa(r.codec.Block))
	r.image.Set("squashfs.comp", compression)
	// Words lists the settings in old as arguments of -X. takeFlags sets only booleans, so each argument is
	// just the name of a setting, with no "=value".
	for _, name := range old.Words() {
		r.image.Set("squashfs."+name, "true")
	}
}

// takeFlags sets the fields that a superblock records.
func (l *Layout) takeFlags(flags uint16) {
	has := func(flag uint16) bool { return flags&flag != 0 }
	l.PlainData, l.PlainFragments = has(flagPlainData), has(flagPlainFragments)
	l.PlainInodes = has(flagPlainInodes)
	l.PlainIDs = has(flagPlainIDs)
	l.PlainXattrs = has(flagPlainXattrs)
	l.NoFragments, l.TailEnds = has(flagNoFragments), has(flagTailEnds)
	l.NoDuplicates, l.NoExports = !has(flagDuplicates), !has(flagExportable)
}
