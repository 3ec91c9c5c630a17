package input

import (
	"container/list"
	"sync"
)

const cacheSize = 24 << 20 // bytes

// A cache holds the blocks that were decompressed last.
type cache struct {
	mu     sync.Mutex
	blocks map[blockKey]*list.Element
	order  list.List // of *block, the most recently used first
	size   int
}

type blockKey struct {
	file *File
	id   int64
}

type block struct {
	key  blockKey
	load func() ([]byte, error) // runs once, however many ask
	size int
}

// Cached returns what load gives, which must not be changed. It keeps that for a
// while under id, such as the offset of a block, and counts it as size bytes.
func (f *File) Cached(id int64, size int, load func() ([]byte, error)) ([]byte, error) {
	return f.set.cache.find(blockKey{f, id}, size, load).load()
}

func (c *cache) find(key blockKey, size int, load func() ([]byte, error)) *block {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.blocks[key]; e != nil {
		c.order.MoveToFront(e)
		b, _ := e.Value.(*block)
		return b
	}
	if c.blocks == nil {
		c.blocks = map[blockKey]*list.Element{}
	}
	b := &block{key, sync.OnceValues(load), size}
	c.blocks[key] = c.order.PushFront(b)
	c.size += size
	for c.size > cacheSize && c.order.Len() > 1 {
		old, _ := c.order.Remove(c.order.Back()).(*block)
		delete(c.blocks, old.key)
		c.size -= old.size
	}
	return b
}
