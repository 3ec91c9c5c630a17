// Package cache keeps compressed blocks between builds. [Cache.Wrap] takes a compressor and
// returns one that looks each block up first, and gives the same result byte for byte. No
// failure of the cache fails a build: at worst, a block is compressed again.
//
// Blocks are kept in pack files. A pack is written under a temporary name and never changed
// afterwards, so builds share a cache without waiting for each other. The same holds for the
// listings of container layers; see [LoadListing].
//
// Start reading at [Open]. pack.go has the file format, and cleanup.go the eviction.
package cache

import (
	"crypto/sha256"
	"errors"
	"hash"
	"os"
	"path/filepath"
	"sync"

	"mogrify/emit/internal/codec"
)

// blockFolder is the subdirectory of the user's cache directory that holds the packs.
// A new file format must get a new subdirectory.
const blockFolder = "blocks-1"

// A Cache is one build's view of a cache directory.
type Cache struct {
	dir   string
	limit int64 // the size in bytes that Close trims the cache to

	mu           sync.Mutex
	packs        []*pack
	index        map[key]location
	current      *pack // the pack that new blocks go to, or nil
	err          error // the first write error; nothing is written after it
	hits, misses int
}

// A location says where a cached block is.
type location struct {
	pack  *pack
	block blockInfo
}

// Open reads the indexes of the packs in dir. Limit is the size in bytes that [Cache.Close] trims the cache to.
func Open(dir string, limit int64) *Cache {
	c := &Cache{dir: filepath.Join(dir, blockFolder), limit: limit, index: map[key]location{}}
	c.err = os.MkdirAll(c.dir, 0o777)
	c.packs = c.loadPacks()
	for _, p := range c.packs {
		for _, e := range p.entries {
			c.index[e.key] = location{p, e}
		}
	}
	return c
}

// loadPacks returns the sealed packs that exist now, which are those that have their index and their final
// name. It removes the unsealed packs of killed builds.
func (c *Cache) loadPacks() (packs []*pack) {
	files, _ := os.ReadDir(c.dir) // A directory that cannot be read is an empty cache.
	for _, file := range files {
		if !file.Type().IsRegular() {
			continue
		}
		if stem, ok := packStem(file.Name(), openSuffix); ok {
			removeIfOrphaned(filepath.Join(c.dir, stem))
		} else if stem, ok := packStem(file.Name(), sealedSuffix); ok {
			if p := loadPack(filepath.Join(c.dir, stem)); p != nil {
				packs = append(packs, p)
			}
		}
	}
	return packs
}

// Wrap returns a compressor that asks the cache first. Identity must cover everything,
// apart from the block itself, that the result of inner depends on.
func (c *Cache) Wrap(inner codec.Compressor, identity string) codec.Compressor {
	return c.newCompressor(inner, identity, false)
}

// WrapParts is [Cache.Wrap] for the parts of a stream, which are needed in their
// compressed form even if they do not shrink.
func (c *Cache) WrapParts(inner codec.Compressor, identity string) codec.Compressor {
	return c.newCompressor(inner, identity, true)
}

// A compressor puts the cache in front of another compressor.
type compressor struct {
	codec.Compressor
	keepsAll bool // A block is stored even if it did not shrink.
	cache    *Cache
	salt     key // the hash of the identity; a block's key is the hash of the salt and the block
	hash     hash.Hash
}

func (c *Cache) newCompressor(inner codec.Compressor, identity string, keepsAll bool) *compressor {
	salt := sha256.Sum256([]byte(identity))
	return &compressor{Compressor: inner, keepsAll: keepsAll, cache: c, salt: salt, hash: sha256.New()}
}

// Compress returns an empty block if src does not shrink, unless keepsAll is set.
func (c *compressor) Compress(dst, src []byte) ([]byte, error) {
	var k key
	c.hash.Reset()
	c.hash.Write(c.salt[:])
	c.hash.Write(src)
	c.hash.Sum(k[:0]) // This writes the sum into k.
	if block, ok := c.cache.get(k, dst); ok {
		return block, nil
	}
	block, err := c.Compressor.Compress(dst, src)
	if err != nil {
		return nil, err
	}
	if len(block) >= len(src) && !c.keepsAll {
		block = block[:0]
	}
	c.cache.put(k, block)
	return block, nil
}

// get reads a cached block into dst, and reports whether that succeeded.
func (c *Cache) get(k key, dst []byte) ([]byte, bool) {
	c.mu.Lock()
	at, ok := c.index[k]
	c.mu.Unlock()
	if !ok {
		return nil, false
	}
	block, err := at.pack.read(dst, &at.block)
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil {
		at.pack.hit = true
		c.hits++
	} else if errors.Is(err, errDamaged) {
		at.pack.damaged = true
	}
	return block, err == nil
}

// put counts a miss, and stores the block if the cache can be written.
func (c *Cache) put(k key, block []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.misses++
	if e, p := c.appendBlock(k, block); p != nil {
		c.index[k] = location{p, e}
	}
}

// packSize returns the size at which a pack is sealed. It is small enough that evicting one
// pack leaves most of the cache.
func (c *Cache) packSize() int64 { return min(64<<20, c.limit/8) }

// appendBlock adds a block to the current pack, and returns that pack. It returns a nil pack on failure.
func (c *Cache) appendBlock(k key, block []byte) (e blockInfo, p *pack) {
	if c.err == nil && c.current == nil {
		c.current, c.err = createPack(c.dir)
	}
	if c.err != nil {
		return blockInfo{}, nil
	}
	p = c.current
	e, c.err = p.add(k, block)
	if c.err != nil {
		p.close()
		c.current = nil
		return blockInfo{}, nil
	}
	if p.size >= c.packSize() {
		c.seal()
	}
	return e, p
}

// seal finishes the current pack, if there is one. The next block starts a new pack.
func (c *Cache) seal() {
	if c.current != nil {
		c.err = c.current.seal()
		c.current = nil
	}
}

// Close stores the new blocks, and cleans up the cache. It returns how many blocks were found
// and how many were not. The error says why new blocks could not be stored.
func (c *Cache) Close() (hits, misses int, err error) {
	c.seal()
	c.cleanUp()
	return c.hits, c.misses, c.err
}
