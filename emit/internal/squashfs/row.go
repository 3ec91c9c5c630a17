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

// Format returns the row of squashfs. What the tuning sets counts as a flag.
func Format(tuning Tuning) format.Format {
	newPartition := func(r *format.Request) (format.WriteVolume, error) {
		o, err := prepare(r, tuning)
		return func(ctx context.Context, j *format.Job, f *os.File, v *format.Volume) error {
			return o.append(ctx, j, f, v.Offset, v.Root)
		}, err
	}
	return format.Format{
		Names:      []string{"squashfs", "sqfs", "sqsh", "sfs"},
		ReadsBack:  true,
		Filesystem: &format.Filesystem{Name: "squashfs", MaxLabel: 36, ReadOnly: true, Nameless: true, Limits: &Limits, New: newPartition},
		Settings:   func() setting.Table { return new(settings).table() },
		New: func(r *format.Request) (*format.Writer, error) {
			o, err := prepare(r, tuning)
			if err != nil {
				return nil, err
			}
			readback := format.Readback{Offset: o.Offset}
			return &format.Writer{File: o.writeFile, Readback: readback, BlockCodec: o.blockCodec()}, nil
		},
	}
}

// A prepared is a squashfs whose settings have been checked.
type prepared struct {
	settings
	origins setting.Origins
	request *format.Request
	codec   *codec.Codec
	copies  bool // nothing asks for blocks to be compressed anew
}

func prepare(r *format.Request, tuning Tuning) (_ *prepared, err error) {
	o := &prepared{settings: settings{r.Flags, tuning}, request: r}
	if o.origins, err = r.Settings.Resolve(o.table()); err != nil {
		return nil, err
	}
	r.Used.Compression, r.Used.BlockSize = true, true
	r.Used.Level = r.Used.Level || r.Flags.Compression != "none"
	if r.Appending {
		if err := o.adopt(r.Path); err != nil {
			return nil, fmt.Errorf("cannot append to %s: %w", r.Path, err)
		}
		return o, nil
	}
	o.BlockSize = cmp.Or(o.BlockSize, DefaultBlockSize)
	s := o.Tuning.codec(o.BlockSize)
	o.copies = !r.Recompress && o.Level == 0 && s.Key() == new(codec.Settings).Key()
	s.Name, s.Level, s.Block = cmp.Or(o.Compression, "gzip"), o.Level, o.BlockSize
	s.Portable, s.Adaptive = r.Portable, true
	if s.Name == "none" { // The superblock must name a codec all the same.
		s.Name, s.Portable = "gzip", true
	}
	o.codec, err = format.NewCodec(s)
	return o, err
}

func (o *prepared) writeFile(ctx context.Context, j *format.Job, out *outfile.File) error {
	out.SkipOnDevice(o.Offset)
	return j.WriteSeekable(out, func(f *os.File) error {
		if o.request.Appending {
			if err := copyPrefix(f, o.request.Path, o.Offset); err != nil {
				return err
			}
		}
		return o.append(ctx, j, f, o.Offset, j.Root)
	})
}

// append writes an image at offset, which is at or past the end of f.
func (o *prepared) append(ctx context.Context, j *format.Job, f *os.File, offset int64, root *tree.Node) error {
	stores := sources(root)
	c, filters := o.inheritCodec(stores)
	options := Options{
		Layout: o.Layout, Codec: c.Settings, Filters: filters, BlockSize: o.BlockSize, Copy: o.copies,
		Time: o.Time.Or(root.Newest()), Lose: j.Lose, Progress: j.Progress,
		// Only a slow codec has the reach to gain by it, and the time to spare.
		PackSimilar: c.Name == "xz" || c.Name == "zstd" && c.Level >= 10,
	}
	options.Offset = offset
	if o.Compression == "none" {
		options.Options = blocks.Options{Jobs: j.Jobs, NewCompressor: codec.NewStore, Budget: j.Budget}
		options.PlainData, options.PlainFragments, options.PlainInodes, options.PlainXattrs = true, true, true, true
		if len(stores) > 0 && !o.origins["comp"].IsFlag {
			options.Codec = nameOnly(stores[0].codec.Name, o.BlockSize)
		}
	} else {
		options.Options = j.Compressors(c)
	}
	duplicates, err := Write(ctx, f, root, options)
	j.Duplicates += duplicates
	return err
}

// inheritCodec returns the codec with the settings of the images that blocks are
// copied from, if this host can compress that way, and the filters of those images.
func (o *prepared) inheritCodec(stores []*store) (_ *codec.Codec, filters []string) {
	s, ok := inherited(stores, o.codec.Name, o.BlockSize)
	if !ok || !o.copies || o.Compression == "none" {
		return o.codec, nil
	}
	s.Portable, s.Adaptive = o.request.Portable, true
	if c, err := codec.New(s); err == nil {
		return c, s.BCJ
	}
	return o.codec, s.BCJ
}

// nameOnly returns the codec to state in an image that compresses nothing. A kernel
// refuses even such an image unless it has that codec.
func nameOnly(name string, blockSize int) codec.Settings {
	withoutOptions := map[string]int{"gzip": 9, "zstd": 15, "lzo": 8}
	return codec.Settings{Name: name, Level: withoutOptions[name], Block: blockSize, DictSize: blockSize}
}
