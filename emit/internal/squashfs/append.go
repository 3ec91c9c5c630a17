package squashfs

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"mogrify/emit/internal/input"
)

// Adopt takes the codec, the block size and the flags of the image f, so that
// its blocks can be copied and new ones are like them.
func (o *Options) Adopt(f *input.File) error {
	if !Is(f.Head()) {
		return errors.New("it is no squashfs")
	}
	r := &reader{store: &store{file: f}, image: input.NewImage(f.Size, nil, nil), blocks: map[int64]*metaBlock{}}
	for _, step := range []func() error{r.readSuperblock, r.readCodecOptions} {
		if err := step(); err != nil {
			return err
		}
	}
	has := func(flag uint16) bool { return r.super.Flags&flag != 0 }
	o.Codec, o.BlockSize, o.Copy = r.codec, r.codec.Block, true
	o.PlainData, o.PlainFragments = has(flagPlainData), has(flagPlainFragments)
	o.PlainInodes, o.PlainIDs, o.PlainXattrs = has(flagPlainInodes), has(flagPlainIDs), has(flagPlainXattrs)
	o.NoFragments, o.TailEnds = has(flagNoFragments), has(flagTailEnds)
	o.NoDuplicates, o.NoExports = !has(flagDuplicates), !has(flagExportable)
	return nil
}

// sortByArchive orders the files by where their archive has them. Those that
// come from none follow, by path.
func (w *writer) sortByArchive() {
	type placed struct {
		in    *inode
		place int64
	}
	files := make([]placed, len(w.files))
	for i, in := range w.files {
		files[i] = placed{in, in.placeInArchive()}
	}
	slices.SortStableFunc(files, func(a, b placed) int { return cmp.Compare(a.place, b.place) })
	for i, f := range files {
		w.files[i] = f.in
	}
}

func (in *inode) placeInArchive() int64 {
	s, ref := storeOf(in.node)
	switch {
	case in.node.Attr("archive") == "":
		return math.MaxInt64
	case s == nil:
		return ref // an offset
	case len(s.files[ref].blocks) > 0:
		return s.files[ref].blocks[0].start
	}
	return s.fragments[s.files[ref].fragment].start
}
