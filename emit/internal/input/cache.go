package input

import (
	"container/list"
	"sync"
)

const cacheSize = 24 << 20 // bytes

// A blockCache holds the decompressed blocks that were used most recently.
type blockCache struct {
	mu     sync.Mutex
	blocks map[blockKey]*list.Element
	order  list.List // of *cachedBlock, the most recently used first
	size   int       // the sum of the sizes of the blocks
}

type blockKey struct {
	file *File
	id   int64
}

type cachedBlock struct {
	key  blockKey
	load func() ([]byte, error) // runs once, however many goroutines call it
	size int
}

// Cached returns the result of the function load, and keeps it in the cache of f's [Set]. The id identifies
// the result within f; it may be the offset of a block. The result counts as size bytes towards cacheSize,
// and the caller must not modify it.
func (f *File) Cached(id int64, size int, load func() ([]byte, error)) ([]byte, error) {
	return f.set.cache.find(blockKey{f, id}, size, load).load()
}

// find returns the block for key, and adds one if there is none. It does not call load, so that the lock is not
// held while a block is decompressed.
func (c *blockCache) find(key blockKey, size int, load func() ([]byte, error)) *cachedBlock {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.blocks[key]; e != nil {
		c.order.MoveToFront(e)
		b, _ := e.Value.(*cachedBlock)
		return b
	}
	if c.blocks == nil {
		c.blocks = map[blockKey]*list.Element{}
	}
	b := &cachedBlock{key, sync.OnceValues(load), size}
	c.blocks[key] = c.order.PushFront(b)
	c.size += size
	for c.size > cacheSize && c.order.Len() > 1 {
		old, _ := c.order.Remove(c.order.Back()).(*cachedBlock)
		delete(c.blocks, old.key)
		c.size -= old.size
	}
	return b
}
