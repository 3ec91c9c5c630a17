package cache

import (
	"os"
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
	if c.misses == 0 && !c.overLimit(c.packs) {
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

func (c *Cache) overLimit(packs []*pack) bool {
	var total int64
	for _, p := range packs {
		total += p.size
	}
	return total > c.limit
}

// evict removes the least recently used packs, and returns the rest.
func (c *Cache) evict() []*pack {
	packs := c.list()
	slices.SortFunc(packs, func(a, b *pack) int { return a.used.Compare(b.used) })
	for len(packs) > 0 && c.overLimit(packs) {
		_ = os.Remove(packs[0].stem + sealedSuffix)
		packs = packs[1:]
	}
	return packs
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
