package squashfs

import (
	"errors"
	"fmt"
	"io"
	"os"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/input"
)

// adoptSettings takes the codec, the block size and the flags from the image at path, which is being
// appended to. The old blocks can then be copied, and the new blocks match them.
func (o *config) adoptSettings(path string) error {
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
		return errors.New("it is not a squashfs")
	}
	// Only the start of the image is read. The reader needs an input.Image just for its limit on memory.
	r := &reader{
		sourceImage: &sourceImage{file: f}, image: input.NewImage(f.Size, nil, nil),
		blocks: map[int64]*metadataBlock{},
	}
	for _, step := range []func() error{r.readSuperblock, r.readCodecOptions} {
		if err := step(); err != nil {
			return err
		}
	}
	if r.codec.Name == "lzma" {
		return errors.New("its codec is the legacy lzma, which can only be read")
	}
	o.Compression = r.codec.Name
	o.BlockSize = r.codec.Block
	o.mayCopy = true
	o.takeFlags(r.super.Flags)
	o.NoXattrs = r.super.Flags&flagNoXattrs != 0
	r.codec.Portable, r.codec.Adaptive = o.request.Portable, true
	o.codec, err = codec.New(r.codec)
	return err
}

// copyPrefix copies the first size bytes of the file at path. Those bytes are the data that precedes the
// squashfs in that file, such as an AppImage's program.
func copyPrefix(to *os.File, path string, size int64) error {
	old, err := os.Open(path)
	if err != nil {
		return err
	}
	defer old.Close()
	_, err = io.CopyN(io.NewOffsetWriter(to, 0), old, size)
	return err
}
