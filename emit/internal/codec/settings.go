package codec

import (
	"fmt"
	"strings"
)

// Settings say how to compress. The zero value of a field is its default.
type Settings struct {
	Name     string
	Level    int
	Portable bool   // Use only Go code, and no C library.
	Stream   bool   // Compress the parts of a stream, such as a tar, and not blocks.
	OneFrame bool   // Write a single frame, because the kernel rejects a frame that ends inside an archived file.
	Members  bool   // The readers of the gzip stream accept several members, which are quicker to make.
	Block    int    // the size of the largest block
	Adaptive bool   // If there is no Level, choose an effort for each block; see adaptive.go.
	effort   effort // An [adaptiveCompressor] sets this for each of its compressors.

	HC           bool     // lz4: use the high-compression mode
	Acceleration int      // lz4: how much size to give up for speed, without HC
	BCJ          []string // xz: the filters to try, in addition to no filter
	DictSize     int      // xz: the size of the dictionary, in bytes
	Algorithm    string   // lzo: one of [LZOAlgorithms]

	// The remaining fields change how xz searches and models its input, but not what a decoder
	// needs.
	Extreme bool   // Use the slower variant of the preset, as xz --extreme does.
	Fastest bool   // Use preset 0, since a Level of 0 means the default.
	Model   *Model // nil for liblzma's default
}

// A Model holds LZMA's numbers of literal context bits, literal position bits and position bits.
type Model struct{ LC, LP, PB int }

// Key returns the settings as text for the cache. Existing caches hold these keys, so the text must
// never change. A new setting adds to the text only when that setting is in use.
func (s *Settings) Key() string {
	key := fmt.Sprintf(
		"{Name:%s Level:%d Portable:%t Stream:%t Block:%d HC:%t Acceleration:%d BCJ:[%s] DictSize:%d Algorithm:%s}",
		s.Name, s.Level, s.Portable, s.Stream, s.Block,
		s.HC, s.Acceleration, strings.Join(s.BCJ, " "), s.DictSize, s.Algorithm)
	if s.Extreme {
		key += " extreme"
	}
	if s.Members {
		key += " members"
	}
	if s.Adaptive {
		key += " adaptive-1"
	}
	// Earlier versions gave more blocks the quick effort. This suffix keeps their cached blocks from being used.
	if s.Adaptive && s.Name == "xz" {
		key += " repetitive=26"
	}
	if s.Fastest {
		key += " fastest"
	}
	if m := s.Model; m != nil {
		key += fmt.Sprintf(" lc=%d lp=%d pb=%d", m.LC, m.LP, m.PB)
	}
	// Earlier versions did not split xz blocks, and so may have cached corrupt output. This suffix keeps that
	// output from being used.
	if s.splitsXZBlocks() {
		key += " cut"
	}
	return key
}
