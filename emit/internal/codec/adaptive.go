package codec

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

// At their default level, zstd and xz spend their time where it buys the most
// bytes. A deep search takes longest on a block that repeats itself, and gains
// little there, since that comes out small in any case. Programs gain from the
// optimal parser but not from long matches, and text gains from both.

// adaptiveBlock is the one block size that the choices are tuned for.
const adaptiveBlock = 128 << 10

// An effort is how hard a block is searched.
type effort int

const (
	fullEffort  effort = iota // the library's own level
	shortEffort               // the optimal parser, content with short matches
	quickEffort               // no optimal parser
	efforts
)

func (c *Codec) canAdapt() bool {
	return c.Level == 0 && c.Block == adaptiveBlock && (c.Name == "zstd" || c.Name == "xz") && !c.Extreme && !c.Fastest && c.Model == nil
}

// adaptive has a compressor for each effort, and picks by a block's content alone.
type adaptive struct {
	compressors [efforts]Compressor
	repetitive  int // the novelty below which a binary block gets the quick effort
	table       [1 << 13]int32
}

func (c *Codec) newAdaptive() (Compressor, error) {
	a := &adaptive{repetitive: map[string]int{"zstd": 33, "xz": 26}[c.Name]}
	for e := range efforts {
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

func (a *adaptive) Compress(dst, src []byte) ([]byte, error) {
	return a.compressors[a.choose(src)].Compress(dst, src)
}

func (a *adaptive) choose(src []byte) effort {
	const (
		tableBlock       = 8 << 10
		repetitiveText   = 15
		compressedBefore = 97
	)
	if len(src) <= tableBlock {
		return fullEffort
	}
	novelty, isText := a.novelty(src), bytes.Count(src, []byte{0}) < len(src)/200
	switch {
	case novelty >= compressedBefore, isText && novelty < repetitiveText:
		return quickEffort
	case isText:
		return fullEffort
	case novelty < a.repetitive:
		return quickEffort
	}
	return shortEffort
}

// novelty returns about what percentage of src the simplest search for repeats leaves.
func (a *adaptive) novelty(src []byte) int {
	const matchCost = 2
	le, cost := binary.LittleEndian, 0
	clear(a.table[:])
	for i := 1; i+8 <= len(src); {
		word := le.Uint32(src[i:])
		slot := &a.table[word*2654435761>>19]
		earlier := int(*slot)
		*slot = int32(i)
		if le.Uint32(src[earlier:]) != word {
			i, cost = i+1, cost+1
			continue
		}
		for equal := 8; equal == 8 && i+8 <= len(src); {
			equal = bits.TrailingZeros64(le.Uint64(src[earlier:])^le.Uint64(src[i:])) / 8
			i, earlier = i+equal, earlier+equal
		}
		cost += matchCost
	}
	return 100 * cost / len(src)
}

func (a *adaptive) Close() {
	for _, c := range a.compressors {
		if c != nil {
			c.Close()
		}
	}
}
