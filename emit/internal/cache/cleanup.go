package cache

import (
	"os"
	"path/filepath"
	"slices"
	"time"

	"mogrify/emit/internal/codec"
)

// maxSmallPacks is how many small packs may exist before they are merged. Every build
// that adds only a few blocks leaves such a pack.
const maxSmallPacks = 8

// cleanUp trims the cache to its limit, repairs damaged packs and merges small packs.
// The modification time of a pack records when a build last used the pack.
func (c *Cache) cleanUp() {
	now := time.Now()
	// evict loads the packs anew, and so forgets in which of them this build has found a damaged block. This map
	// remembers those packs by their stems.
	damaged := map[string]bool{}
	for _, p := range c.packs {
		damaged[p.stem] = p.damaged
		if p.hit {
			_ = os.Chtimes(p.stem+sealedSuffix, now, now)
		}
	}
	// A build without misses has added no pack. Nor has it read a damaged block, since that leads to a miss.
	if c.misses == 0 && totalSize(c.files(c.packs)) <= c.limit {
		return
	}

	var small, broken []*pack
	for _, p := range c.evict() {
		if p.damaged || damaged[p.stem] {
			broken = append(broken, p)
		} else if p.size < c.packSize()/maxSmallPacks {
			small = append(small, p)
		}
	}
	for _, p := range broken {
		c.rewrite([]*pack{p})
	}
	if len(small) > maxSmallPacks {
		c.rewrite(small)
	}
}

// A cacheFile is a pack or a listing.
type cacheFile struct {
	path     string
	size     int64
	lastUsed time.Time
}

// files returns the files that count towards the limit: the given packs, and the listings that exist now.
func (c *Cache) files(packs []*pack) []cacheFile {
	files := listingFiles(filepath.Dir(c.dir)) // c.dir holds only the packs, and its parent is the whole cache.
	for _, p := range packs {
		files = append(files, cacheFile{p.stem + sealedSuffix, p.size, p.lastUsed})
	}
	return files
}

func totalSize(files []cacheFile) (total int64) {
	for _, f := range files {
		total += f.size
	}
	return total
}

// evict removes the least recently used files until the cache is within its limit. It returns
// the remaining packs, oldest first, including those that other builds have added since [Open].
func (c *Cache) evict() []*pack {
	packs := c.loadPacks()
	files := c.files(packs)
	slices.SortFunc(files, func(a, b cacheFile) int { return a.lastUsed.Compare(b.lastUsed) })
	total := totalSize(files)
	removed := map[string]bool{}
	for _, f := range files {
		if total <= c.limit {
			break
		}
		_ = os.Remove(f.path) // Another build may have removed the file already.
		removed[f.path] = true
		total -= f.size
	}
	slices.SortFunc(packs, func(a, b *pack) int { return a.lastUsed.Compare(b.lastUsed) })
	return slices.DeleteFunc(packs, func(p *pack) bool { return removed[p.stem+sealedSuffix] })
}

// rewrite copies the intact blocks of packs to new packs, and removes the old packs, which must be
// sorted oldest first. The last new pack gets the modification time of the newest old pack, so that
// eviction does not take the copied blocks for recently used ones.
func (c *Cache) rewrite(packs []*pack) {
	const maxBlockSize = 16 << 20 // the size of the largest block, or part of a stream
	buf := make([]byte, codec.Bound(maxBlockSize))
	seen := map[key]bool{}
	var last *pack
	for _, p := range packs {
		for _, e := range p.entries {
			if block, err := p.read(buf, &e); err == nil && !seen[e.key] {
				seen[e.key] = true
				_, last = c.appendBlock(e.key, block)
			}
		}
	}
	c.seal()
	if c.err != nil {
		return
	}
	if lastUsed := packs[len(packs)-1].lastUsed; last != nil {
		_ = os.Chtimes(last.stem+sealedSuffix, lastUsed, lastUsed)
	}
	for _, p := range packs {
		_ = os.Remove(p.stem + sealedSuffix)
	}
}
