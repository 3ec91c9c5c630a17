package codec

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

// At their default level, zstd and xz choose an effort for each block, so that they spend their
// time where it saves the most bytes.
//
// This works because the time that a deep search takes says little about what the search gains. A
// deep search is slowest on a repetitive block, where every position has many candidates, and gains
// little there, because such a block comes out small in any case. Data that is already compressed
// has no matches to find. Programs gain from the optimal parser but not from long matches. Text
// gains from both and loses most from a lower effort, so text gets the full level. One quick pass
// over a block is enough to tell these kinds apart. The choice depends only on the block's bytes,
// so the output is reproducible and can be cached. The effort changes only the encoder's
// parameters, so any decoder reads the result.

// adaptiveBlockSize is the only block size that the efforts are tuned for.
const adaptiveBlockSize = 128 << 10

// An effort says how hard a compressor searches a block for matches.
//
// The parameters are in [zstdEfforts] and [lzmaOptions.adapt]. They were tuned on a Debian root,
// and are the lowest that keep other trees within 0.5% of mksquashfs's size. An image of Python's
// library is 0.3% larger than mksquashfs's image with zstd, and 0.4% larger with xz. An image of the
// Debian root's /usr/share is 3.5% smaller than mksquashfs's.
type effort int

const (
	fullEffort  effort = iota // the library's own level
	shortEffort               // the optimal parser, which settles for short matches
	quickEffort               // no optimal parser
	effortCount
)

// canAdapt reports whether the efforts are tuned for these settings.
func (c *Codec) canAdapt() bool {
	isDefault := c.Level == 0 && !c.Extreme && !c.Fastest && c.Model == nil
	return isDefault && c.Block == adaptiveBlockSize && (c.Name == "zstd" || c.Name == "xz")
}

// An adaptiveCompressor passes each block to the compressor for the effort that suits the block.
type adaptiveCompressor struct {
	compressors      [effortCount]Compressor
	repetitiveBinary int            // a binary block whose estimateRatio is below this gets the quick effort
	table            [1 << 13]int32 // the last position of each hash of four bytes
}

// newAdaptive returns an [adaptiveCompressor] that has a native compressor for each effort.
func (c *Codec) newAdaptive() (Compressor, error) {
	a := &adaptiveCompressor{repetitiveBinary: map[string]int{"zstd": 33, "xz": 26}[c.Name]}
	for e := range effortCount {
		s := c.Settings
		s.effort = e
		compressor, err := c.format.native(&s)
		if err != nil {
			a.Close()
			return nil, err
		}
		a.compressors[e] = compressor
	}
	return a, nil
}

func (a *adaptiveCompressor) Compress(dst, src []byte) ([]byte, error) {
	return a.compressors[a.choose(src)].Compress(dst, src)
}

// choose returns the effort that suits the block src.
func (a *adaptiveCompressor) choose(src []byte) effort {
	const (
		metadataBlockSize = 8 << 10 // the size of a metadata block in squashfs
		repetitiveText    = 15      // an estimated ratio, in percent
		incompressible    = 97      // an estimated ratio, in percent
	)
	if len(src) <= metadataBlockSize {
		return fullEffort
	}
	ratio := a.estimateRatio(src)
	isText := bytes.Count(src, []byte{0}) < len(src)/200 // Less than 0.5% of the bytes are NUL.
	switch {
	case ratio >= incompressible, isText && ratio < repetitiveText:
		return quickEffort
	case isText:
		return fullEffort
	case ratio < a.repetitiveBinary:
		return quickEffort
	}
	return shortEffort
}

// estimateRatio estimates the compressed size of src, as a percentage of its size. It runs a greedy
// LZ77 search with one candidate for each position, and counts one byte for a literal and two for a
// match.
func (a *adaptiveCompressor) estimateRatio(src []byte) int {
	const matchCost = 2
	le := binary.LittleEndian
	cost := 0
	clear(a.table[:])
	for i := 1; i+8 <= len(src); {
		word := le.Uint32(src[i:])
		slot := &a.table[word*2654435761>>19] // the top 13 bits of Knuth's multiplicative hash
		earlier := int(*slot)
		*slot = int32(i)
		if le.Uint32(src[earlier:]) != word {
			i++
			cost++
			continue
		}
		// Skip to the end of the match, comparing eight bytes at a time.
		for equal := 8; equal == 8 && i+8 <= len(src); {
			equal = bits.TrailingZeros64(le.Uint64(src[earlier:])^le.Uint64(src[i:])) / 8
			i += equal
			earlier += equal
		}
		cost += matchCost
	}
	return 100 * cost / len(src)
}

func (a *adaptiveCompressor) Close() {
	for _, c := range a.compressors {
		if c != nil {
			c.Close()
		}
	}
}
