package format

import (
	"fmt"
	"os"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/cache"
	"mogrify/emit/internal/codec"
	"mogrify/emit/outfile"
	"mogrify/transform/tree"
)

// A Job is the tree to write, and what a writer needs from the run.
type Job struct {
	Root *tree.Node
	// Jobs is how many cores to work on. The budget allows that many workers with small
	// buffers. A writer whose workers need more gives the budget to its [blocks.Pool].
	Jobs   int
	Budget blocks.Budget

	CacheDir  string // "" for no cache
	CacheSize int64

	Warn     func(message string)
	Progress func(bytes int64) // is told of each piece of content that is done

	// A writer adds to these.
	Size       int64 // bytes of the output
	Duplicates int   // files that were stored once for several
	// RootHashes has the dm-verity root hash of each partition that is hashed.
	RootHashes [][32]byte

	cache    *cache.Cache // nil until a compressor needs it
	fallback string       // the last warning about a codec
	losses   map[string]int
	lossy    map[*tree.Inode]bool // nil unless TrackLosses has been called
}

// Compressors returns how a pool compresses with c: through the cache, if there is one.
func (j *Job) Compressors(c *codec.Codec) blocks.Options {
	j.WarnOfFallback(c)
	o := blocks.Options{Jobs: j.Jobs, NewCompressor: c.NewCompressor, Budget: j.Budget, PerWorker: c.Need()}
	if j.CacheDir == "" || c.Name == "lz4" && !c.HC { // which is about as fast as a lookup
		return o
	}
	identity, wrap := c.Identity(), j.Cache().Wrap
	if c.Stream {
		wrap = j.Cache().WrapParts
	}
	o.NewCompressor = func() (codec.Compressor, error) {
		compressor, err := c.NewCompressor()
		return wrap(compressor, identity), err
	}
	return o
}

// WarnOfFallback says, once for a job, what it costs that the system has no library for c.
func (j *Job) WarnOfFallback(c *codec.Codec) {
	if c.Fallback != "" && c.Fallback != j.fallback {
		j.fallback = c.Fallback
		j.Warn(c.Fallback)
	}
}

// Cache returns the cache of compressed blocks, or nil if there is none.
func (j *Job) Cache() *cache.Cache {
	if j.cache == nil && j.CacheDir != "" {
		j.cache = cache.Open(j.CacheDir, j.CacheSize)
	}
	return j.cache
}

// Close reports the losses that were not named, and returns how the cache has served.
func (j *Job) Close() (hits, misses int) {
	j.reportLosses()
	if j.cache == nil {
		return 0, 0
	}
	hits, misses, err := j.cache.Close()
	if err != nil {
		j.Warn(fmt.Sprintf("new blocks are not kept in the cache: %v", err))
	}
	return hits, misses
}

// WriteSeekable has write fill an output as a file, and records how large that is.
func (j *Job) WriteSeekable(out *outfile.File, write func(*os.File) error) error {
	f, err := out.Seekable()
	if err != nil {
		return err
	}
	if err := write(f); err != nil {
		return err
	}
	info, err := f.Stat()
	if err == nil {
		j.Size = info.Size()
	}
	return err
}
