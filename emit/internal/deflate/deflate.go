// Package deflate compresses the clusters of a qcow2 image into raw DEFLATE streams. It exists
// because QEMU inflates with a window of 4 KiB. libdeflate cannot keep to that window. A Go library
// can keep to it, but makes larger images than qemu-img does.
//
// Start at [Compressor.Compress]. It finds matches (match.go), decides where blocks end and builds
// their codes (huffman.go), and writes the blocks (block.go).
package deflate

import "fmt"

const (
	// Window is the size of the decoder's window. Every match has a smaller distance.
	Window = 4096
	// MaxInput is the size of the largest input. It lets a position fit in 16 bits.
	MaxInput = 1 << 16
	// DefaultLevel compresses a disk that holds programs better than zlib's default level does.
	DefaultLevel = 6
)

// An effort says how hard to look for matches.
type effort struct {
	depth int // how many earlier positions are tried
	lazy  int // A match shorter than this is dropped if the next byte starts a better match.
}

// efforts has a row for each level, starting at level 1.
var efforts = [...]effort{{1, 0}, {2, 0}, {2, 6}, {3, 6}, {6, 8}, {10, 16}, {24, 32}, {64, 128}, {512, maxMatch}}

// Identity returns a string that names this compressor, its version and the level. The compressed bytes
// depend only on that string and the input, so the version must change whenever the output for some input changes.
func Identity(level int) string {
	return fmt.Sprint("mogrify deflate-4k 1 level ", min(level, len(efforts)))
}

// A Compressor must be used by one goroutine at a time. Its output does not depend on earlier
// inputs.
type Compressor struct {
	matcher matcher
	encoder blockEncoder
}

// New returns a compressor for a level of 1 or more. Levels over 9 are the same as 9.
func New(level int) *Compressor {
	c := new(Compressor)
	c.matcher.effort = efforts[min(level, len(efforts))-1]
	return c
}

// Compress returns the stream for src, which must not be empty. It reuses the memory of dst.
func (c *Compressor) Compress(dst, src []byte) ([]byte, error) {
	if len(src) > MaxInput {
		return nil, fmt.Errorf("deflate: %d bytes are more than a cluster", len(src))
	}
	c.matcher.reset(src)
	c.encoder.reset(dst)
	// The input is parsed in segments. Each segment joins the current block, unless separate
	// Huffman codes would save more than the header of a new block costs.
	var block, segment span
	for c.matcher.position < len(src) {
		c.matcher.parse(&segment)
		// The block is still empty at the first segment. The last argument of write marks the final block.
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
	literalCount, length, distance uint16
}

// A span is a part of the input, with its sequences and how often they use each symbol.
type span struct {
	start, end                   int // offsets in the input
	firstSequence, sequenceCount int // the span's part of matcher.sequences
	counts                       histogram
}

// extend appends to s the span that follows it.
func (s *span) extend(next *span) {
	s.end = next.end
	s.sequenceCount += next.sequenceCount
	for i, count := range &next.counts {
		s.counts[i] += count
	}
}
