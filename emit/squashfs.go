package emit

import (
	"cmp"
	"context"
	"math"
	"os"
	"slices"
	"strings"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/squashfs"
	"mogrify/emit/outfile"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// inheritSquashfs takes the codec and the block size from the stream's set
// lines, where the options leave them open.
func (r *request) inheritSquashfs() error {
	if line := r.setting("squashfs.comp"); line != nil && r.Compression == "" {
		r.Compression = line.Get("value")
		if err := codec.Check(codec.Settings{Name: r.Compression, Block: DefaultBlockSize}); err != nil && r.Compression != "none" {
			return line.Origin().Errorf("squashfs.comp: %w", err)
		}
	}
	if line := r.setting("squashfs.block-size"); line != nil && r.BlockSize == 0 {
		size, err := tree.ParseSize(line.Get("value"))
		r.BlockSize = int(min(size, math.MaxInt32))
		if err = cmp.Or(err, checkBlockSize(r.BlockSize)); err != nil {
			return line.Origin().Errorf("squashfs.block-size: %w", err)
		}
	}
	return nil
}

func (r *request) warnOfUnknownSettings() {
	known := []string{"squashfs.comp", "squashfs.block-size"}
	for _, line := range r.Settings {
		if name := line.Get("name"); strings.HasPrefix(name, "squashfs.") && !slices.Contains(known, name) {
			r.Warn(line.Origin().Errorf("the setting %s has no effect%s", name, lexer.Suggest(name, known)).Error())
		}
	}
}

func (r *request) blockCodec() (c *codec.Codec, err error) {
	s := r.tuning.codec
	s.Name, s.Level, s.Portable, s.Block = cmp.Or(r.Compression, "gzip"), r.Level, r.Portable, r.BlockSize
	s.Adaptive = true
	if s.Name == "none" { // the superblock must name one all the same
		s.Name, s.Portable = "gzip", true
	}
	if s.DictSize, err = r.tuning.dictSize(r.BlockSize); err != nil {
		return nil, &UsageError{err}
	}
	return newCodec(s)
}

// copiesBlocks reports whether nothing asks for blocks to be compressed anew.
func (r *request) copiesBlocks() bool {
	return !r.Recompress && r.Level == 0 && r.tuning.dict == "" && r.tuning.codec.Key() == new(codec.Settings).Key()
}

// inheritCodec returns c with the settings of the image that blocks are copied
// from, if this host can compress that way.
func (r *request) inheritCodec(c *codec.Codec) *codec.Codec {
	s, ok := squashfs.Inherited(r.root, c.Name, r.BlockSize)
	if !ok || !r.copiesBlocks() || r.Compression == "none" {
		return c
	}
	s.Portable, s.Adaptive = r.Portable, true
	if inherited, err := codec.New(s); err == nil {
		return inherited
	}
	return c
}

func checkSquashfs(r *request, _ string) error {
	if r.Appending {
		_, _, err := r.oldOptions()
		return err
	}
	_, err := r.blockCodec()
	return err
}

func writeSquashfs(ctx context.Context, r *request, out *outfile.File) error {
	r.warnOfUnknownSettings()
	offset := r.tuning.squashfs.Offset
	out.SkipOnDevice(offset)
	f, err := out.Seekable()
	if err != nil {
		return err
	}
	if r.Appending {
		if err := r.copyPrefix(f, offset); err != nil {
			return err
		}
	}
	if err := r.appendSquashfs(ctx, f, offset, r.root); err != nil {
		return err
	}
	return r.measure(f)
}

func (r *request) squashfsOptions() (squashfs.Options, *codec.Codec, error) {
	if r.Appending {
		return r.oldOptions()
	}
	o := r.tuning.squashfs
	c, err := r.blockCodec()
	if err != nil {
		return o, nil, err
	}
	c = r.inheritCodec(c)
	o.Codec, o.BlockSize, o.Copy = c.Settings, r.BlockSize, r.copiesBlocks()
	return o, c, nil
}

// appendSquashfs writes an image at offset, which is at or past the end of f.
func (r *request) appendSquashfs(ctx context.Context, f *os.File, offset int64, root *tree.Node) error {
	o, c, err := r.squashfsOptions()
	if err != nil {
		return err
	}
	o.Offset, o.Time, o.Lose, o.Progress = offset, root.Newest(), r.lose, r.progress()
	// Only a slow codec has the reach to gain by it, and the time to spare.
	o.PackSimilar = c.Name == "xz" || c.Name == "zstd" && c.Level >= 10
	if r.tuning.time != nil {
		o.Time = *r.tuning.time
	}
	if r.Compression == "none" && !r.Appending {
		o.Options = blocks.Options{Jobs: r.Jobs, NewCompressor: codec.NewStore}
		o.PlainData, o.PlainFragments, o.PlainInodes, o.PlainXattrs = true, true, true, true
	} else {
		o.Options = r.compressors(c)
	}
	duplicates, err := squashfs.Write(ctx, f, root, o)
	r.summary.Duplicates += duplicates
	return err
}
