package emit

import (
	"errors"
	"fmt"
	"io"
	"os"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/squashfs"
)

// oldOptions returns the options of the squashfs that the output replaces.
func (r *request) oldOptions() (squashfs.Options, *codec.Codec, error) {
	o := r.tuning.squashfs
	c, err := r.adopt(&o)
	if err != nil {
		return o, nil, fmt.Errorf("cannot append to %s: %w", r.path, err)
	}
	o.Codec = c.Settings
	return o, c, nil
}

func (r *request) adopt(o *squashfs.Options) (*codec.Codec, error) {
	var files input.Set
	defer files.Close()
	f, err := files.Open(r.path)
	if err != nil {
		return nil, err
	}
	if f, err = f.Section(o.Offset, f.Size-o.Offset); err != nil {
		return nil, fmt.Errorf("it ends before the offset %d", o.Offset)
	}
	if err := o.Adopt(f); err != nil {
		return nil, err
	}
	if o.Codec.Name == "lzma" {
		return nil, errors.New("its codec is the legacy lzma, which can only be read")
	}
	o.Codec.Portable, o.Codec.Adaptive = r.Portable, true
	return codec.New(o.Codec)
}

// copyPrefix copies what comes before the old image, such as an AppImage's program.
func (r *request) copyPrefix(to *os.File, size int64) error {
	old, err := os.Open(r.path)
	if err != nil {
		return err
	}
	defer old.Close()
	_, err = io.CopyN(io.NewOffsetWriter(to, 0), old, size)
	return err
}
