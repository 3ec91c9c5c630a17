package emit

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"

	"mogrify/emit/internal/cache"
	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/squashfs"
	"mogrify/emit/outfile"
)

const defaultCacheSize = 4 << 30

// Codecs says, one to a line, which implementation each codec has on this host.
func Codecs() []string { return codec.Implementations() }

func (r *request) blockCodec() (c *codec.Codec, err error) {
	s := r.tuning.codec
	s.Name, s.Level, s.Portable, s.Block = cmp.Or(r.Compression, "gzip"), r.Level, r.Portable, r.BlockSize
	if s.Name == "none" { // the superblock must name one all the same
		s.Name, s.Portable = "gzip", true
	}
	if s.DictSize, err = r.tuning.dictSize(r.BlockSize); err != nil {
		return nil, &UsageError{err}
	}
	return newCodec(s)
}

func checkSquashfs(r *request, _ string) error {
	_, err := r.blockCodec()
	return err
}

func writeSquashfs(ctx context.Context, r *request, out *outfile.File) error {
	c, err := r.blockCodec()
	if err != nil {
		return err
	}
	if c.Fallback != "" {
		r.Warn(c.Fallback)
	}
	o := r.tuning.squashfs
	o.Codec, o.NewCompressor, o.Jobs, o.BlockSize = c.Settings, c.NewCompressor, r.Jobs, r.BlockSize
	o.Time, o.Lose, o.Progress = r.root.Newest(), r.lose, r.progress()
	if r.tuning.time != nil {
		o.Time = *r.tuning.time
	}
	switch {
	case r.Compression == "none":
		o.NewCompressor = codec.NewStore
		o.PlainData, o.PlainFragments, o.PlainInodes, o.PlainXattrs = true, true, true, true
	case r.CacheDir != "" && (c.Name != "lz4" || c.HC): // plain lz4 is about as fast as a lookup
		blocks := cache.Open(r.CacheDir, cmp.Or(r.CacheSize, defaultCacheSize))
		defer r.closeCache(blocks)
		identity := c.Identity()
		o.NewCompressor = func() (codec.Compressor, error) {
			compressor, err := c.NewCompressor()
			return blocks.Wrap(compressor, identity), err
		}
	}
	out.SkipOnDevice(o.Offset)
	f, err := out.Seekable()
	if err != nil {
		return err
	}
	if r.summary.Duplicates, err = squashfs.Write(ctx, f, r.root, o); err != nil {
		return err
	}
	return r.measure(f)
}

func (r *request) closeCache(c *cache.Cache) {
	var err error
	if r.summary.CacheHits, r.summary.CacheMisses, err = c.Close(); err != nil {
		r.Warn(fmt.Sprintf("new blocks are not kept in the cache: %v", err))
	}
}

// progress returns a function that adds to the bytes that are done.
func (r *request) progress() func(bytes int64) {
	if r.Progress == nil {
		return func(int64) {}
	}
	var done atomic.Int64
	return func(bytes int64) { r.Progress(r.path, min(done.Add(bytes), r.summary.Content), r.summary.Content) }
}
