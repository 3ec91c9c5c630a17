package input

import (
	"errors"
	"hash/maphash"
	"math"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"mogrify/emit/internal/codec"
)

// A spool holds data that came through a pipe or was unpacked from a compressed stream. To its
// readers it is one large [File], in which every content has a range of addresses. Spans map those
// addresses to chunks, which are stored in a scratch file and may be compressed. An address that no
// span covers reads as zero.
type spool struct {
	mu          sync.RWMutex
	file        *File  // nil until the first range is reserved
	end         int64  // the first address that is not reserved
	spans       []span // sorted by address
	scratch     *Scratch
	scratchSize atomic.Int64      // in bytes
	blocks      map[uint64]*chunk // by the hash of their content, to find duplicates
	hashSeed    maphash.Seed
}

// A span is a range of addresses whose bytes lie in one chunk.
type span struct {
	start        int64
	size, offset int32 // The offset is in the decompressed chunk.
	chunk        *chunk
}

func (s span) end() int64 { return s.start + int64(s.size) }

// A chunk is the unit of storage: one whole block of a content, or the tails of several contents.
// A tail is what remains of a content after its whole blocks.
type chunk struct {
	format       *chunkFormat // how the chunk is compressed; nil until the chunk is stored
	at           int64        // the offset in the scratch file
	size, stored int          // before and after compression; equal if the chunk is not compressed
	isBlock      bool         // It is a whole block of one content, and is not all zeros.
}

var errNotSpooled = errors.New("its content is read before all of it is unpacked")

// reserve allocates size addresses in the spool, and returns the spool's file and the first
// address.
func (s *Set) reserve(size int64) (_ *File, offset int64, err error) {
	p := &s.spool
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.file == nil {
		p.file = s.NewFile(p, math.MaxInt64)
		p.scratch = s.NewScratch()
		p.blocks = map[uint64]*chunk{}
		p.hashSeed = maphash.MakeSeed()
	}
	// Refuse a size that could make the addresses overflow. Only a damaged header states such a size.
	if size > math.MaxInt64/2-p.end {
		return nil, 0, ErrCutShort
	}
	p.end += size
	return p.file, p.end - size, nil
}

// unreserve frees the addresses from start to end, unless later addresses are reserved.
func (p *spool) unreserve(start, end int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.end == end {
		p.end = start
	}
}

// search returns the index of the first span that ends after an address.
func (p *spool) search(address int64) int {
	return sort.Search(len(p.spans), func(i int) bool { return p.spans[i].end() > address })
}

// addSpan inserts s, or extends the previous span if s continues that span in the same chunk.
func (p *spool) addSpan(s span) {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := p.search(s.start)
	if i > 0 && p.spans[i-1].chunk == s.chunk && p.spans[i-1].end() == s.start {
		p.spans[i-1].size += s.size
		return
	}
	p.spans = slices.Insert(p.spans, i, s)
}

// find returns the first span that ends after an address, and a copy of its chunk. Past
// the last span, it returns an empty span that starts after all addresses.
func (p *spool) find(address int64) (span, chunk) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	i := p.search(address)
	if i == len(p.spans) {
		return span{start: math.MaxInt64}, chunk{}
	}
	return p.spans[i], *p.spans[i].chunk
}

// ReadAt implements [io.ReaderAt].
func (p *spool) ReadAt(data []byte, address int64) (int, error) {
	for rest := data; len(rest) > 0; {
		s, c := p.find(address)
		var part []byte
		if s.start > address {
			part = rest[:min(int64(len(rest)), s.start-address)]
			clear(part)
		} else {
			part = rest[:min(int64(len(rest)), s.end()-address)]
			if err := p.readChunk(part, c, int64(s.offset)+address-s.start); err != nil {
				return 0, err
			}
		}
		rest = rest[len(part):]
		address += int64(len(part))
	}
	return len(data), nil
}

// readChunk fills data with the bytes at the given offset in the decompressed chunk.
func (p *spool) readChunk(data []byte, c chunk, offset int64) error {
	switch {
	case c.format == nil:
		return errNotSpooled
	case c.stored == c.size: // The chunk is not compressed.
		_, err := p.scratch.ReadAt(data, c.at+offset)
		return err
	case len(data) == c.size: // The whole chunk is wanted, so it bypasses the cache.
		return p.decompress(data, c)
	}
	whole, err := p.file.Cached(c.at, c.size, func() ([]byte, error) {
		whole := make([]byte, c.size)
		return whole, p.decompress(whole, c)
	})
	if err == nil {
		copy(data, whole[offset:])
	}
	return err
}

func (p *spool) decompress(data []byte, c chunk) error {
	packed := newBuffer(c.stored)
	defer buffers.Put(packed)
	if _, err := p.scratch.ReadAt(packed.data, c.at); err != nil {
		return err
	}
	n, err := c.format.decompress(data, packed.data)
	if err == nil && n != len(data) {
		return ErrCutShort
	}
	return err
}

// ReadCompressed lets a writer copy a block without compressing it again. If f is a spool that
// stores exactly this range as one block, compressed with these settings, ReadCompressed reads the
// stored bytes into dst and returns their number. Otherwise it returns 0. If the result equals
// size, the block did not shrink, and is stored uncompressed.
func (f *File) ReadCompressed(dst []byte, offset int64, size int, settings *codec.Settings) (int, error) {
	p, isSpool := f.r.(*spool)
	if !isSpool {
		return 0, nil
	}
	s, c := p.find(f.start + offset)
	isWhole := s.start == f.start+offset && int(s.size) == size && c.size == size
	if !isWhole || !c.isBlock || c.format.key != settings.Key() {
		return 0, nil
	}
	return p.scratch.ReadAt(dst[:c.stored], c.at)
}

func (p *spool) close() {
	if p.scratch != nil {
		p.scratch.Close()
	}
}
