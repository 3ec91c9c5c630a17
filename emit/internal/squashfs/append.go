package squashfs

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/input"
)

// adopt takes the codec, the block size and the flags of the image at path, so
// that its blocks can be copied and new ones are like them.
func (o *prepared) adopt(path string) error {
	var files input.Set
	defer files.Close()
	f, err := files.Open(path)
	if err != nil {
		return err
	}
	if f, err = f.Section(o.Offset, f.Size-o.Offset); err != nil {
		return fmt.Errorf("it ends before the offset %d", o.Offset)
	}
	if !Is(f.Head()) {
		return errors.New("it is no squashfs")
	}
	r := &reader{store: &store{file: f}, image: input.NewImage(f.Size, nil, nil), blocks: map[int64]*metaBlock{}}
	for _, step := range []func() error{r.readSuperblock, r.readCodecOptions} {
		if err := step(); err != nil {
			return err
		}
	}
	if r.codec.Name == "lzma" {
		return errors.New("its codec is the legacy lzma, which can only be read")
	}
	o.Compression, o.BlockSize, o.copies = r.codec.Name, r.codec.Block, true
	o.takeFlags(r.super.Flags)
	o.NoXattrs = r.super.Flags&flagNoXattrs != 0
	r.codec.Portable, r.codec.Adaptive = o.request.Portable, true
	o.codec, err = codec.New(r.codec)
	return err
}

// copyPrefix copies what comes before the old image, such as an AppImage's program.
func copyPrefix(to *os.File, path string, size int64) error {
	old, err := os.Open(path)
	if err != nil {
		return err
	}
	defer old.Close()
	_, err = io.CopyN(io.NewOffsetWriter(to, 0), old, size)
	return err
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
