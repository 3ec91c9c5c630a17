package cache

import (
	"os"
	"path/filepath"
	"slices"
	"time"

	"mogrify/emit/internal/codec"
)

// maxSmallPacks is how many builds may each leave their few new blocks in a
// pack of their own before those are merged.
const maxSmallPacks = 8

// tidy keeps the packs few, whole and within the limit. A pack's modification
// time is when a build last used it.
func (c *Cache) tidy() {
	now, damaged := time.Now(), map[string]bool{}
	for _, p := range c.packs {
		damaged[p.stem] = p.damaged
		if p.hit {
			_ = os.Chtimes(p.stem+sealedSuffix, now, now)
		}
	}
	if c.misses == 0 && totalSize(c.files(c.packs)) <= c.limit {
		return
	}

	var small, broken []*pack
	for _, p := range c.evict() { // other builds may have added some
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

// A storedFile is a pack or a listing.
type storedFile struct {
	path string
	size int64
	used time.Time
}

// files returns all that counts towards the limit: the packs, and the listings that are there now.
func (c *Cache) files(packs []*pack) []storedFile {
	files := listingFiles(filepath.Dir(c.dir))
	for _, p := range packs {
		files = append(files, storedFile{p.stem + sealedSuffix, p.size, p.used})
	}
	return files
}

func totalSize(files []storedFile) (total int64) {
	for _, f := range files {
		total += f.size
	}
	return total
}

// evict removes the least recently used files, and returns the packs that are left, the oldest first.
func (c *Cache) evict() []*pack {
	packs := c.list()
	files := c.files(packs)
	slices.SortFunc(files, func(a, b storedFile) int { return a.used.Compare(b.used) })
	total, removed := totalSize(files), map[string]bool{}
	for _, f := range files {
		if total <= c.limit {
			break
		}
		_ = os.Remove(f.path)
		removed[f.path] = true
		total -= f.size
	}
	slices.SortFunc(packs, func(a, b *pack) int { return a.used.Compare(b.used) })
	return slices.DeleteFunc(packs, func(p *pack) bool { return removed[p.stem+sealedSuffix] })
}

// rewrite replaces packs, the oldest first, with one that has their sound blocks.
func (c *Cache) rewrite(packs []*pack) {
	const largest = 16 << 20 // of any block or part
	buf, seen := make([]byte, codec.Bound(largest)), map[key]bool{}
	var last *pack
	for _, p := range packs {
		for _, e := range p.entries {
			if block, err := p.read(buf, &e); err == nil && !seen[e.key] {
				seen[e.key] = true
				_, last = c.append(e.key, block)
			}
		}
	}
	c.seal()
	if c.err != nil {
		return
	}
	if used := packs[len(packs)-1].used; last != nil {
		_ = os.Chtimes(last.stem+sealedSuffix, used, used)
	}
	for _, p := range packs {
		_ = os.Remove(p.stem + sealedSuffix)
	}
}
