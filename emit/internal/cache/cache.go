// Package cache keeps compressed blocks between builds. [Cache.Wrap] puts it in
// front of a compressor, whose results it gives back byte for byte. No fault
// of the cache fails a build: at worst, a block is compressed again.
//
// Blocks are kept in packs, which are written under a temporary name and never
// changed after, so builds share a cache without waiting for each other. The same
// holds for the listings of container layers; see [LoadListing].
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

// folder is within the user's directory. Another format gets another folder.
const folder = "blocks-1"

// A Cache is one build's view of a cache directory.
type Cache struct {
	dir   string
	limit int64

	mu           sync.Mutex
	packs        []*pack
	index        map[key]location
	open         *pack
	err          error // the first failure to write, after which none is tried
	hits, misses int
}

type location struct {
	pack  *pack
	entry entry
}

// Open reads the indexes in dir. Limit is the size to keep the cache within.
func Open(dir string, limit int64) *Cache {
	c := &Cache{dir: filepath.Join(dir, folder), limit: limit, index: map[key]location{}}
	c.err = os.MkdirAll(c.dir, 0o777)
	c.packs = c.list()
	for _, p := range c.packs {
		for _, e := range p.entries {
			c.index[e.key] = location{p, e}
		}
	}
	return c
}

// list returns the packs that are there now, and clears away dead ones.
func (c *Cache) list() (packs []*pack) {
	files, _ := os.ReadDir(c.dir)
	for _, file := range files {
		if !file.Type().IsRegular() {
			continue
		}
		if stem, ok := packStem(file.Name(), openSuffix); ok {
			removeIfDead(filepath.Join(c.dir, stem))
		} else if stem, ok := packStem(file.Name(), sealedSuffix); ok {
			if p, _ := loadPack(filepath.Join(c.dir, stem)); p != nil {
				packs = append(packs, p)
			}
		}
	}
	return packs
}

// Wrap returns a compressor that asks the cache first. Identity is all that
// the result of inner depends on, but for the block.
func (c *Cache) Wrap(inner codec.Compressor, identity string) codec.Compressor {
	return &compressor{Compressor: inner, cache: c, salt: sha256.Sum256([]byte(identity)), hash: sha256.New()}
}

// WrapParts is [Cache.Wrap] for the parts of a stream, which are needed in their
// compressed form even if that is no smaller.
func (c *Cache) WrapParts(inner codec.Compressor, identity string) codec.Compressor {
	return &compressor{Compressor: inner, cache: c, salt: sha256.Sum256([]byte(identity)), hash: sha256.New(), keepsAll: true}
}

type compressor struct {
	codec.Compressor
	keepsAll bool
	cache    *Cache
	salt     key
	hash     hash.Hash
}

// Compress returns an empty block for one that does not shrink.
func (c *compressor) Compress(dst, src []byte) ([]byte, error) {
	var k key
	c.hash.Reset()
	c.hash.Write(c.salt[:])
	c.hash.Write(src)
	c.hash.Sum(k[:0])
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

func (c *Cache) get(k key, dst []byte) ([]byte, bool) {
	c.mu.Lock()
	at, ok := c.index[k]
	c.mu.Unlock()
	if !ok {
		return nil, false
	}
	block, err := at.pack.read(dst, &at.entry)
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

func (c *Cache) put(k key, block []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.misses++
	if e, p := c.append(k, block); p != nil {
		c.index[k] = location{p, e}
	}
}

// packSize is small enough that evicting one pack leaves most of the cache.
func (c *Cache) packSize() int64 { return min(64<<20, c.limit/8) }

// append adds a block to the open pack, and returns a nil pack if it could not.
func (c *Cache) append(k key, block []byte) (e entry, p *pack) {
	if c.err == nil && c.open == nil {
		c.open, c.err = createPack(c.dir)
	}
	if c.err != nil {
		return entry{}, nil
	}
	p = c.open
	e, c.err = p.add(k, block)
	if c.err != nil {
		p.abandon()
		c.open = nil
		return entry{}, nil
	}
	if p.size >= c.packSize() {
		c.seal()
	}
	return e, p
}

func (c *Cache) seal() {
	if c.open != nil {
		c.err, c.open = c.open.seal(), nil
	}
}

// Close stores what is new, and tidies the cache. It returns how many blocks
// were found and how many were not, and why new ones could not be kept.
func (c *Cache) Close() (hits, misses int, err error) {
	c.seal()
	c.tidy()
	return c.hits, c.misses, c.err
}
