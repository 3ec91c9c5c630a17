package codec

import "math/bits"

// The figures in this file are the peak resident memory of one compressor on executable
// files and text, rounded up. They were measured with libzstd 1.5.4, liblzma 5.4, libdeflate
// 1.14 and the Go modules of go.mod. The compressed output does not depend on them.

// A MemoryNeed is an amount of memory, in bytes.
type MemoryNeed struct {
	Heap   int64 // live data in Go's heap, without the headroom that the garbage collector adds
	Native int64 // outside that heap
}

// Plus returns the sum of two needs.
func (n MemoryNeed) Plus(other MemoryNeed) MemoryNeed {
	return MemoryNeed{n.Heap + other.Heap, n.Native + other.Native}
}

const mebibyte = 1 << 20

// Need returns the most memory that one compressor takes, not counting its input and output.
func (c *Codec) Need() MemoryNeed {
	size := int64(mebibyte)
	switch {
	case c.Name == "xz":
		size = c.xzNeed()
	case c.Name == "zstd" && c.Portable:
		size = c.portableZstdNeed()
	case c.Name == "zstd":
		size = c.zstdNeed()
	case c.Name == "gzip" && c.Portable:
		size = 3 * mebibyte
	case c.Name == "gzip" && c.Level >= 10: // libdeflate keeps all matches for its optimal parser.
		size = 9 * mebibyte
	}
	// An [adaptiveCompressor] has a compressor for each [effort]. The two for the lower efforts
	// together take as much memory as the one for the full effort.
	if c.Adaptive {
		size *= 2
	}
	if c.Portable {
		return MemoryNeed{Heap: size}
	}
	return MemoryNeed{Native: size}
}

func (c *Codec) xzNeed() int64 {
	dictionary := int64(c.DictSize)
	switch {
	case c.Portable:
		return 7*dictionary + 4*mebibyte
	case (c.Level <= 3 || c.Fastest) && !c.Extreme:
		// These presets search hash chains. The others search binary trees, which are larger.
		return 15*dictionary/2 + mebibyte + c.bcjNeed()
	}
	return 23*dictionary/2 + mebibyte + c.bcjNeed()
}

// bcjNeed returns the size of the extra buffer in which a BCJ filter is tried.
func (c *Codec) bcjNeed() int64 {
	if c.BCJ == nil {
		return 0
	}
	return int64(Bound(c.Block))
}

// zstdLevels has a row for each level, starting at level 1. A row has the size in MiB of libzstd's context
// for a large input, and the base-2 logarithm of the window's size. Negative levels use the first row.
var zstdLevels = [...]struct{ context, windowLog int64 }{
	{1, 19}, {1, 20}, {2, 21}, {3, 21}, {4, 21}, {4, 21}, {7, 21}, {7, 21}, {13, 22}, {25, 22}, {25, 22},
	{49, 22}, {49, 22}, {49, 22}, {65, 22}, {65, 22}, {65, 23}, {65, 23}, {82, 23}, {162, 25}, {322, 26}, {650, 27},
}

// largestInput returns the size of the largest block or stream part, rounded up to a power of two.
func (c *Codec) largestInput() int64 {
	size := c.Block
	if c.Stream {
		size = largeParts().Max
	}
	return 1 << bits.Len(uint(max(size, 1)-1))
}

func (c *Codec) zstdNeed() int64 {
	// For a small input, libzstd shrinks its tables to 16 bytes for each byte of input.
	return min(zstdLevels[max(c.Level, 1)-1].context*mebibyte, 16*c.largestInput()+mebibyte) + mebibyte/2
}

func (c *Codec) portableZstdNeed() int64 {
	tables := int64(37 * mebibyte)
	switch {
	case c.Level < 6:
		tables = 3 * mebibyte
	case c.Level < 10:
		tables = 6 * mebibyte
	}
	return tables + c.largestInput()
}

// WriterNeed returns the memory that a [Writer] always needs, and what each of its parallel jobs adds.
// Both libzstd and the Go library cut the stream into pieces of four times the window's size. A job holds
// one piece and its compressed form, and further pieces wait for a job.
func (c *Codec) WriterNeed() (shared, each MemoryNeed) {
	if c.Portable {
		const piece = 4 * 8 * mebibyte // The Go library's window is at most 8 MiB.
		return MemoryNeed{Heap: 5 * piece}, MemoryNeed{Heap: 2*piece + c.portableZstdNeed()}
	}
	level := zstdLevels[max(c.Level, 1)-1]
	piece := int64(4) << level.windowLog
	return MemoryNeed{Native: 4 * piece}, MemoryNeed{Native: 2*piece + level.context*mebibyte}
}
