package codec

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// A skimmer finds the blocks of a DEFLATE stream (RFC 1951) that is known to be
// sound. A block does not tell its size, so each of its symbols must be passed
// over, but none is decoded.
type skimmer struct {
	data []byte
	at   uint // in bits

	// The tables map the next bits to how many belong to the symbol, with those
	// that follow its code.
	literals, distances, codeLengths []uint8
}

const (
	skipMask = 0x1f
	isMatch  = 0x40 // a distance follows
	isEnd    = 0x80

	endSymbol = 256
)

// skim returns where the last block starts and ends, in bits. Data must have
// eight more bytes after the stream.
func (s *skimmer) skim(data []byte) (start, end uint) {
	s.data, s.at = data, 0
	for last := false; !last; {
		start = s.at
		last = s.take(1) == 1
		const stored, fixed = 0, 1
		switch s.take(2) {
		case stored:
			s.at = (s.at + 7) &^ 7
			size := s.take(16)
			s.at += 16 + 8*size
		case fixed:
			s.useFixedCodes()
			s.skipSymbols()
		default:
			s.readCodes()
			s.skipSymbols()
		}
	}
	return start, s.at
}

func (s *skimmer) peek() uint64 { return binary.LittleEndian.Uint64(s.data[s.at/8:]) >> (s.at % 8) }

func (s *skimmer) take(count uint) uint {
	value := uint(s.peek() & (1<<count - 1))
	s.at += count
	return value
}

func (s *skimmer) skipSymbols() {
	data, at, literals, distances := s.data, s.at, s.literals, s.distances
	for entry := uint8(0); entry&isEnd == 0; {
		next := binary.LittleEndian.Uint64(data[at/8:]) >> (at % 8)
		entry = literals[next&uint64(len(literals)-1)]
		// Literals and matches follow no pattern, so a branch would often be guessed wrong.
		distance := distances[next>>(entry&skipMask)&uint64(len(distances)-1)] & -(entry / isMatch & 1)
		at += uint(entry&skipMask + distance)
	}
	s.at = at
}

func (s *skimmer) useFixedCodes() {
	run := func(length uint8, count int) []uint8 { return slices.Repeat([]uint8{length}, count) }
	s.useCodes(slices.Concat(run(8, 144), run(9, 112), run(7, 24), run(8, 8)), run(5, 32))
}

func (s *skimmer) readCodes() {
	literals := s.take(5) + 257
	distances := s.take(5) + 1
	order := [...]int{16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15}
	var ofLengths [len(order)]uint8
	for _, symbol := range order[:s.take(4)+4] {
		ofLengths[symbol] = uint8(s.take(3))
	}
	s.codeLengths = fillTable(s.codeLengths, ofLengths[:], func(symbol int) uint8 { return uint8(symbol) << 3 })

	lengths := make([]uint8, 0, 320)
	for uint(len(lengths)) < literals+distances {
		entry := s.codeLengths[s.peek()&uint64(len(s.codeLengths)-1)]
		s.at += uint(entry & 7)
		length, count := entry>>3, uint(1)
		switch length {
		case 16:
			length, count = lengths[len(lengths)-1], 3+s.take(2)
		case 17:
			length, count = 0, 3+s.take(3)
		case 18:
			length, count = 0, 11+s.take(7)
		}
		for range count {
			lengths = append(lengths, length)
		}
	}
	s.useCodes(lengths[:literals], lengths[literals:])
}

func (s *skimmer) useCodes(literals, distances []uint8) {
	s.literals = fillTable(s.literals, literals, func(symbol int) uint8 {
		switch {
		case symbol < endSymbol:
			return 0
		case symbol == endSymbol:
			return isEnd
		case symbol < 265 || symbol >= 285:
			return isMatch
		}
		return isMatch + uint8(symbol-261)/4
	})
	s.distances = fillTable(s.distances, distances, func(symbol int) uint8 { return uint8(max(symbol/2-1, 0)) })
}

// fillTable returns the table of the canonical code with these lengths, in the
// memory of table. An entry is the length of a symbol's code, plus more(symbol).
func fillTable(table, lengths []uint8, more func(symbol int) uint8) []uint8 {
	// The table for the shorter codes is doubled for each longer length.
	table = append(table[:0], 0)
	code := uint16(0)
	for length, longest := uint8(1), slices.Max(lengths); length <= longest; length++ {
		table, code = append(table, table...), code<<1
		for symbol, l := range lengths {
			if l == length {
				table[bits.Reverse16(code)>>(16-length)] = length + more(symbol)
				code++
			}
		}
	}
	return table
}
