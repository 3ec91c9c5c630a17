// Package deflate compresses the clusters of a qcow2. QEMU inflates them with a
// window of 4K. libdeflate cannot keep to that, and the Go library that can makes
// larger images than qemu-img. [New] returns a compressor of raw DEFLATE streams.
package deflate

import (
	"fmt"
)

const (
	// Window is more than the distance of any match.
	Window = 4096
	// MaxInput is the most that is compressed at once, so that a position has 16 bits.
	MaxInput = 1 << 16
	// DefaultLevel makes a disk of programs smaller than zlib's default does.
	DefaultLevel = 6
)

// An effort says how hard to look for matches.
type effort struct {
	depth int // how many earlier positions are tried
	lazy  int // a shorter match waits to see whether the next byte starts a better one
}

// efforts has a row for each level from 1.
var efforts = [...]effort{{1, 0}, {2, 0}, {2, 6}, {3, 6}, {6, 8}, {10, 16}, {24, 32}, {64, 128}, {512, maxMatch}}

// Identity stands for all that the compressed bytes depend on, but for the input.
// Its number must change whenever they do.
func Identity(level int) string {
	return fmt.Sprint("mogrify deflate-4k 1 level ", min(level, len(efforts)))
}

// A Compressor is for one goroutine. Its output depends on nothing but one input.
type Compressor struct {
	matcher matcher
	encoder blockEncoder
}

// New returns a compressor for a level from 1. Levels over 9 are the same as 9.
func New(level int) *Compressor {
	c := new(Compressor)
	c.matcher.effort = efforts[min(level, len(efforts))-1]
	return c
}

// Compress returns the stream for src, which is not empty, in the memory of dst.
func (c *Compressor) Compress(dst, src []byte) ([]byte, error) {
	if len(src) > MaxInput {
		return nil, fmt.Errorf("deflate: %d bytes are more than a cluster", len(src))
	}
	c.matcher.reset(src)
	c.encoder.reset(dst)
	// A segment joins the open block, unless a code of its own would pay for a header.
	var block, segment span
	for c.matcher.position < len(src) {
		c.matcher.parse(&segment)
		if block.end > 0 && isWorthSplitting(&block.counts, &segment.counts) {
			c.encoder.write(&block, c.matcher.sequences, src, false)
			block = segment
		} else {
			block.extend(&segment)
		}
	}
	c.encoder.write(&block, c.matcher.sequences, src, true)
	return c.encoder.finish(), nil
}

// Close does nothing, since Go manages all the memory.
func (*Compressor) Close() {}

// A sequence is some literals and then a match. A length of 0 stands for no match.
type sequence struct {
	literals, length, distance uint16
}

// A span is a part of the input, with its sequences and how often they use each symbol.
type span struct {
	start, end               int
	firstSequence, sequences int
	counts                   histogram
}

func (s *span) extend(next *span) {
	s.end = next.end
	s.sequences += next.sequences
	for i, count := range &next.counts {
		s.counts[i] += count
	}
}
