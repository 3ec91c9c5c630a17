package codec

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// A deflateScanner finds the blocks of a DEFLATE stream (RFC 1951) that is known to be valid. A
// block does not state its size, so the scanner must step over each symbol. That is quicker than
// inflating, since it needs only the width of each symbol and produces no output.
type deflateScanner struct {
	data []byte
	at   uint // in bits

	// These tables are indexed by the next bits of the stream. An entry of literals or distances has
	// the width of the next symbol, which is the length of its code plus its extra bits. An entry of
	// codeLengths has the length of the code in its low three bits, and the symbol in the higher bits.
	literals, distances, codeLengths []uint8
}

const (
	// An entry of the table of literals has a width and two flags.
	widthMask = 0x1f
	isMatch   = 0x40 // a distance follows
	isEnd     = 0x80

	endSymbol = 256
)

// findLastBlock returns where the last block starts and ends, in bits. The stream in data must be
// followed by eight bytes of padding.
func (s *deflateScanner) findLastBlock(data []byte) (start, end uint) {
	s.data, s.at = data, 0
	for last := false; !last; {
		start = s.at
		last = s.readBits(1) == 1
		const stored, fixed = 0, 1
		switch s.readBits(2) {
		case stored:
			// A stored block continues at the next byte, with its size, the size's complement and the data.
			s.at = (s.at + 7) &^ 7
			size := s.readBits(16)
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

// peek returns at least the next 57 bits of the stream, with the first in the lowest bit.
func (s *deflateScanner) peek() uint64 {
	return binary.LittleEndian.Uint64(s.data[s.at/8:]) >> (s.at % 8)
}

func (s *deflateScanner) readBits(count uint) uint {
	value := uint(s.peek() & (1<<count - 1))
	s.at += count
	return value
}

// skipSymbols advances past the end of the current block.
func (s *deflateScanner) skipSymbols() {
	// Local copies of the fields can stay in registers.
	data, at := s.data, s.at
	literals, distances := s.literals, s.distances
	for entry := uint8(0); entry&isEnd == 0; {
		next := binary.LittleEndian.Uint64(data[at/8:]) >> (at % 8)
		entry = literals[next&uint64(len(literals)-1)]
		// Literals and matches alternate unpredictably, so a branch would often be mispredicted.
		// The width of a distance is always looked up, and is masked to 0 after a literal.
		distance := distances[next>>(entry&widthMask)&uint64(len(distances)-1)] & -(entry / isMatch & 1)
		at += uint(entry&widthMask + distance)
	}
	s.at = at
}

// useFixedCodes sets up the fixed Huffman codes (RFC 1951, section 3.2.6).
func (s *deflateScanner) useFixedCodes() {
	run := func(length uint8, count int) []uint8 { return slices.Repeat([]uint8{length}, count) }
	s.useCodes(slices.Concat(run(8, 144), run(9, 112), run(7, 24), run(8, 8)), run(5, 32))
}

// readCodes reads the header of a block with dynamic Huffman codes (RFC 1951, section 3.2.7).
func (s *deflateScanner) readCodes() {
	literals := s.readBits(5) + 257
	distances := s.readBits(5) + 1
	order := [...]int{16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15}
	// The code lengths of the literals and distances are themselves compressed with a third Huffman code.
	// The header describes that code first, by giving the length for each of its symbols in this order.
	var headerCode [len(order)]uint8
	for _, symbol := range order[:s.readBits(4)+4] {
		headerCode[symbol] = uint8(s.readBits(3))
	}
	s.codeLengths = fillTable(s.codeLengths, headerCode[:], func(symbol int) uint8 { return uint8(symbol) << 3 })

	lengths := make([]uint8, 0, 320) // There are at most 288 literals and 32 distances.
	for uint(len(lengths)) < literals+distances {
		entry := s.codeLengths[s.peek()&uint64(len(s.codeLengths)-1)]
		s.at += uint(entry & 7)
		length, count := entry>>3, uint(1)
		switch length {
		case 16: // Repeat the previous length.
			length, count = lengths[len(lengths)-1], 3+s.readBits(2)
		case 17: // This is a short run of zeros.
			length, count = 0, 3+s.readBits(3)
		case 18: // This is a long run of zeros.
			length, count = 0, 11+s.readBits(7)
		}
		for range count {
			lengths = append(lengths, length)
		}
	}
	s.useCodes(lengths[:literals], lengths[literals:])
}

// useCodes builds both tables from code lengths, and adds the extra bits of section 3.2.5.
func (s *deflateScanner) useCodes(literals, distances []uint8) {
	s.literals = fillTable(s.literals, literals, func(symbol int) uint8 {
		switch {
		case symbol < endSymbol:
			return 0
		case symbol == endSymbol:
			return isEnd
		case symbol < 265 || symbol >= 285: // These match lengths have no extra bits.
			return isMatch
		}
		return isMatch + uint8(symbol-261)/4
	})
	s.distances = fillTable(s.distances, distances, func(symbol int) uint8 { return uint8(max(symbol/2-1, 0)) })
}

// fillTable returns the lookup table of the canonical Huffman code with these lengths, and reuses
// the memory of table. An entry is the length of a symbol's code plus extra(symbol).
func fillTable(table, lengths []uint8, extra func(symbol int) uint8) []uint8 {
	// The table grows by one index bit for each code length. It is doubled by copying, since the entries of the
	// shorter codes do not depend on the new bit.
	table = append(table[:0], 0)
	code := uint16(0)
	for length, longest := uint8(1), slices.Max(lengths); length <= longest; length++ {
		table = append(table, table...)
		code <<= 1
		for symbol, l := range lengths {
			if l == length {
				// The stream has the highest bit of a code first, so the index is the code reversed.
				table[bits.Reverse16(code)>>(16-length)] = length + extra(symbol)
				code++
			}
		}
	}
	return table
}
