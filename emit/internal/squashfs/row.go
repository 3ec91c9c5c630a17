package squashfs

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/format"
	"mogrify/emit/internal/setting"
	"mogrify/emit/outfile"
	"mogrify/transform/tree"
)

// Format returns the row of squashfs in the table of formats. A setting in tuning counts as if it
// had been given as a flag.
func Format(tuning Tuning) format.Format {
	newPartition := func(r *format.Request) (format.WriteVolume, error) {
		o, err := newConfig(r, tuning)
		return func(ctx context.Context, j *format.Job, f *os.File, v *format.Volume) error {
			return o.writeAt(ctx, j, f, v.Offset, v.Root)
		}, err
	}
	return format.Format{
		Names:     []string{"squashfs", "sqfs", "sqsh", "sfs"},
		ReadsBack: true,
		Filesystem: &format.Filesystem{
			// A squashfs has no label, so a label only names the partition. GPT allows 36 characters.
			Name: "squashfs", MaxLabel: 36, ReadOnly: true, Nameless: true, Limits: &Limits, New: newPartition,
		},
		Settings: func() setting.Table { return new(settings).table() },
		New: func(r *format.Request) (*format.Writer, error) {
			o, err := newConfig(r, tuning)
			if err != nil {
				return nil, err
			}
			readback := format.Readback{Offset: o.Offset}
			return &format.Writer{File: o.writeFile, Readback: readback, BlockCodec: o.blockCodec()}, nil
		},
	}
}

// A config is the checked settings of one image.
type config struct {
	settings
	origins setting.Origins
	request *format.Request
	codec   *codec.Codec
	mayCopy bool // blocks may be copied, since no setting asks to recompress them
}

// newConfig resolves and checks the settings of one image, and chooses its codec.
func newConfig(r *format.Request, tuning Tuning) (_ *config, err error) {
	o := &config{settings: settings{r.Flags, tuning}, request: r}
	if o.origins, err = r.Settings.Resolve(o.table()); err != nil {
		return nil, err
	}
	r.Used.Compression, r.Used.BlockSize = true, true
	r.Used.Level = r.Used.Level || r.Flags.Compression != "none"
	if r.Appending {
		if err := o.adoptSettings(r.Path); err != nil {
			return nil, fmt.Errorf("cannot append to %s: %w", r.Path, err)
		}
		return o, nil
	}
	o.BlockSize = cmp.Or(o.BlockSize, DefaultBlockSize)
	s := o.Tuning.codec(o.BlockSize)
	// Settings contain a slice, so they are compared in the text form that Key returns.
	isTuned := s.Key() != new(codec.Settings).Key()
	o.mayCopy = !r.Recompress && o.Level == 0 && !isTuned
	s.Name = cmp.Or(o.Compression, "gzip")
	s.Level = o.Level
	s.Block = o.BlockSize
	s.Portable, s.Adaptive = r.Portable, true
	if s.Name == "none" { // The superblock must name a codec all the same.
		s.Name, s.Portable = "gzip", true
	}
	o.codec, err = format.NewCodec(s)
	return o, err
}

// writeFile writes the image as an output of its own, and not as a partition.
func (o *config) writeFile(ctx context.Context, j *format.Job, out *outfile.File) error {
	out.SkipOnDevice(o.Offset)
	return j.WriteSeekable(out, func(f *os.File) error {
		if o.request.Appending {
			if err := copyPrefix(f, o.request.Path, o.Offset); err != nil {
				return err
			}
		}
		return o.writeAt(ctx, j, f, o.Offset, j.Root)
	})
}

// writeAt writes an image at offset, which is at or past the end of f.
func (o *config) writeAt(ctx context.Context, j *format.Job, f *os.File, offset int64, root *tree.Node) error {
	images := sourceImages(root)
	c, filters := o.inheritCodec(images)
	options := Options{
		Layout: o.Layout, Codec: c.Settings, Filters: filters, BlockSize: o.BlockSize, Copy: o.mayCopy,
		Time: o.Time.Or(root.Newest()), WarnOfLoss: j.WarnOfLoss, Progress: j.Progress,
		// Packing by similarity pays only with a slow codec. Such a codec finds matches that are far
		// apart, and takes much longer than the packing does.
		PackSimilar: c.Name == "xz" || c.Name == "zstd" && c.Level >= 10,
	}
	options.Offset = offset
	if o.Compression == "none" {
		options.Options = blocks.Options{Jobs: j.Jobs, NewCompressor: codec.NewNoCompressor, Budget: j.Budget}
		options.PlainData, options.PlainFragments = true, true
		options.PlainInodes, options.PlainXattrs = true, true
		if len(images) > 0 && !o.origins["comp"].IsFlag {
			options.Codec = nominalCodec(images[0].codec.Name, o.BlockSize)
		}
	} else {
		options.Options = j.Compressors(c)
	}
	duplicates, err := Write(ctx, f, root, options)
	j.Duplicates += duplicates
	return err
}

// inheritCodec returns a codec with the settings of the source images, and the xz filters of those
// images. If there is nothing to inherit, or this host cannot compress with those settings, it returns
// o.codec.
func (o *config) inheritCodec(images []*sourceImage) (_ *codec.Codec, filters []string) {
	s, ok := inheritedSettings(images, o.codec.Name, o.BlockSize)
	if !ok || !o.mayCopy || o.Compression == "none" {
		return o.codec, nil
	}
	s.Portable, s.Adaptive = o.request.Portable, true
	if c, err := codec.New(s); err == nil {
		return c, s.BCJ
	}
	return o.codec, s.BCJ
}

// nominalCodec returns the codec to state in an image that compresses nothing. A kernel refuses
// even such an image unless the kernel has that codec.
func nominalCodec(name string, blockSize int) codec.Settings {
	// These are the levels for which [codecOptions] writes nothing.
	withoutOptions := map[string]int{"gzip": 9, "zstd": 15, "lzo": 8}
	return codec.Settings{Name: name, Level: withoutOptions[name], Block: blockSize, DictSize: blockSize}
}
