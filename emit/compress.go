package emit

import (
	"cmp"
	"fmt"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/cache"
	"mogrify/emit/internal/codec"
)

const defaultCacheSize = 4 << 30

// Codecs says, one to a line, which implementation each codec has on this host.
func Codecs() []string { return codec.Implementations() }

func newCodec(s codec.Settings) (*codec.Codec, error) {
	if err := codec.Check(s); err != nil {
		return nil, &UsageError{err}
	}
	return codec.New(s)
}

// compressors returns how a pool compresses with c: through the cache, if there
// is one.
func (r *request) compressors(c *codec.Codec) blocks.Options {
	if c.Fallback != "" {
		r.Warn(c.Fallback)
	}
	if r.CacheDir == "" || c.Name == "lz4" && !c.HC { // which is about as fast as a lookup
		return blocks.Options{Jobs: r.Jobs, NewCompressor: c.NewCompressor}
	}
	identity, wrap := c.Identity(), r.openCache().Wrap
	if c.Stream {
		wrap = r.cache.WrapParts
	}
	return blocks.Options{Jobs: r.Jobs, NewCompressor: func() (codec.Compressor, error) {
		compressor, err := c.NewCompressor()
		return wrap(compressor, identity), err
	}}
}

func (r *request) openCache() *cache.Cache {
	if r.cache == nil {
		r.cache = cache.Open(r.CacheDir, cmp.Or(r.CacheSize, defaultCacheSize))
	}
	return r.cache
}

func (r *request) closeCache() {
	if r.cache == nil {
		return
	}
	var err error
	r.summary.CacheHits, r.summary.CacheMisses, err = r.cache.Close()
	if err != nil {
		r.Warn(fmt.Sprintf("new blocks are not kept in the cache: %v", err))
	}
}

// progress returns a function that adds to the bytes that are done.
func (r *request) progress() func(bytes int64) {
	if r.Progress == nil {
		return func(int64) {}
	}
	return func(bytes int64) { r.Progress(r.path, min(r.done.Add(bytes), r.summary.Content), r.summary.Content) }
}
