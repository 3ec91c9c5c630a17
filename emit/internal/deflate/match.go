package deflate

import (
	"encoding/binary"
	"math/bits"
)

const (
	hashBits    = 14
	segmentSize = 4096 // A block can end after about this many bytes of input.
	// padding lets words be loaded past the end of the input.
	padding = 2 * maxMatch
)

// A matcher finds matches through chains of the positions whose next four bytes
// have the same hash. For three bytes it knows only the last position. An empty
// slot stands for position 0, which is harmless since every match is compared.
type matcher struct {
	effort
	input     [MaxInput + padding]byte
	size      int
	position  int // the first that is not parsed
	sequences []sequence

	head4 [1 << hashBits]uint16
	head3 [1 << hashBits]uint16
	// These have the previous position with the same hash, for each position that is linked.
	previous4, previous3 [MaxInput]uint16
}

func (m *matcher) load32(at uint16) uint32 { return binary.LittleEndian.Uint32(m.input[at:][:4]) }

// reset takes a new input, and links all its positions. That is quicker in one
// loop, which has no branch to mispredict, than during the search.
func (m *matcher) reset(src []byte) {
	m.size = copy(m.input[:], src)
	clear(m.input[m.size:])
	m.position, m.sequences = 0, m.sequences[:0]
	clear(m.head4[:])
	clear(m.head3[:])
	const multiplier = 0x9e3779b1
	for i := range m.size {
		at := uint16(i)
		word := m.load32(at) * multiplier
		hash4, hash3 := word>>(32-hashBits), word<<8>>(32-hashBits)
		m.previous4[at], m.previous3[at] = m.head4[hash4], m.head3[hash3]
		m.head4[hash4], m.head3[hash3] = at, at
	}
}

// commonLength returns how many bytes at two positions are equal, if the first four are.
// It may look past the end of the input, and past the longest match.
func (m *matcher) commonLength(a, b uint16) int {
	x, y := (*[padding]byte)(m.input[a:]), (*[padding]byte)(m.input[b:])
	length := 4
	for ; length < maxMatch; length += 8 {
		difference := binary.LittleEndian.Uint64(x[length:]) ^ binary.LittleEndian.Uint64(y[length:])
		if difference != 0 {
			return length + bits.TrailingZeros64(difference)/8
		}
	}
	return length
}

// inWindow reports whether a match at one position can refer to another.
func inWindow(at, earlier uint16) bool { return uint32(at)-uint32(earlier)-1 < Window-1 }

// longest returns the best match at a position, or a distance of 0 if none is longer than
// best, which is at least 3.
func (m *matcher) longest(at uint16, best, depth int) (length, distance int) {
	most := min(maxMatch, m.size-int(at))
	if best >= most {
		return 0, 0
	}
	first := m.load32(at)
	// Only a candidate that has the four bytes up to the one after the best match can be better.
	reach := uint16(best - 3)
	last := m.load32(at + reach)
	for candidate := m.previous4[at]; inWindow(at, candidate); candidate = m.previous4[candidate] {
		if m.load32(candidate+reach) == last && m.load32(candidate) == first {
			if n := m.commonLength(at, candidate); n > best {
				best, distance = n, int(at-candidate)
				if best >= most {
					return most, distance
				}
				reach = uint16(best - 3)
				last = m.load32(at + reach)
			}
		}
		depth--
		if depth <= 0 {
			break
		}
	}
	return best, distance
}

// parse turns the next segment of the input into sequences.
func (m *matcher) parse(s *span) {
	*s = span{start: m.position, firstSequence: len(m.sequences)}
	at, literalsFrom := m.position, m.position
	end := min(at+segmentSize, m.size)
	for at < end {
		position := uint16(at)
		near := m.previous3[position]
		// Both tests are in one comparison, because each alone is hard to predict.
		different := (m.load32(near)^m.load32(position))<<8 | (uint32(position)-uint32(near)-1)&^(Window-1)
		if different != 0 || at+minMatch > m.size || position-near == Window {
			s.counts[m.input[position]]++
			at++
			continue
		}
		length, distance := m.longest(position, minMatch, m.depth)
		if distance == 0 {
			length, distance = minMatch, int(position-near)
		}
		for length < m.lazy && at+1 < m.size {
			nextLength, nextDistance := m.longest(uint16(at+1), length, m.depth/2)
			if nextDistance == 0 || !isBetter(nextLength-length, nextDistance, distance) {
				break
			}
			s.counts[m.input[uint16(at)]]++
			at++
			length, distance = nextLength, nextDistance
		}
		m.sequences = append(m.sequences, sequence{uint16(at - literalsFrom), uint16(length), uint16(distance)})
		symbol, _ := lengthSymbol(uint32(length))
		s.counts[symbol]++
		symbol, _ = distanceSymbol(uint32(distance))
		s.counts[literalSymbols+symbol]++
		at += length
		literalsFrom = at
	}
	if at > literalsFrom {
		m.sequences = append(m.sequences, sequence{literals: uint16(at - literalsFrom)})
	}
	m.position, s.end = at, at
	s.sequences = len(m.sequences) - s.firstSequence
}

// isBetter reports whether a match that is longer by gain pays for a literal, and
// for the bits of its distance.
func isBetter(gain, distance, oldDistance int) bool {
	return 4*gain+bits.Len(uint(oldDistance))-bits.Len(uint(distance)) > 2
}
