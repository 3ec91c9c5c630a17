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
	// Jobs is how many cores to use. Budget has enough memory for that many workers with small
	// buffers. A writer whose workers need more memory passes Budget to its [blocks.Pool].
	Jobs   int
	Budget blocks.Budget

	CacheDir  string // "" for no cache
	CacheSize int64

	Warn     func(message string)
	Progress func(bytes int64) // is called for each piece of content that is done

	// The writer records its results in these fields.
	Size       int64 // bytes of the output
	Duplicates int   // files that share the stored content of an equal file
	// RootHashes has the dm-verity root hash of each partition that is hashed.
	RootHashes [][]byte

	cache        *cache.Cache // nil until a compressor needs it
	lastFallback string       // the last warning of [Job.WarnOfFallback]

	// A loss is a part of an entry that the output cannot store, such as an xattr; see [Job.WarnOfLoss].
	losses map[string]int       // the number of entries with each kind of loss
	lossy  map[*tree.Inode]bool // the inodes that have had a loss; nil unless TrackLosses has been called
}

// Compressors returns the options for a pool that compresses with c, through the cache if there is
// one.
func (j *Job) Compressors(c *codec.Codec) blocks.Options {
	j.WarnOfFallback(c)
	o := blocks.Options{Jobs: j.Jobs, NewCompressor: c.NewCompressor, Budget: j.Budget, PerWorker: c.Need()}
	// lz4 without its high compression mode (HC) bypasses the cache, since it is about as fast as a lookup.
	if j.CacheDir == "" || c.Name == "lz4" && !c.HC {
		return o
	}
	identity := c.Identity()
	wrap := j.Cache().Wrap
	if c.Stream {
		wrap = j.Cache().WrapParts
	}
	o.NewCompressor = func() (codec.Compressor, error) {
		compressor, err := c.NewCompressor()
		return wrap(compressor, identity), err
	}
	return o
}

// WarnOfFallback warns if the system has no library for c. It does not repeat its last warning.
func (j *Job) WarnOfFallback(c *codec.Codec) {
	if c.Fallback != "" && c.Fallback != j.lastFallback {
		j.lastFallback = c.Fallback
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

// Close reports how many warnings [Job.WarnOfLoss] has held back, closes the cache, and returns the
// cache's statistics.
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

// WriteSeekable calls write with a seekable file for the output, and then records the file's size.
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
