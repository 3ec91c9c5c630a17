package deflate

import (
	"encoding/binary"
	"math/bits"
)

const (
	hashBits    = 14
	segmentSize = 4096 // The input is parsed in segments of about this size. A block is made of whole segments.
	// padding is the number of spare bytes after the input, so that a comparison may read past its end.
	padding = 2 * maxMatch
)

// A matcher finds LZ77 matches with hash chains, which link the positions whose next four bytes
// have the same hash. For matches of three bytes it tries only the nearest position. An unused entry of
// a hash table reads as position 0, which is harmless because the bytes of every candidate are compared.
type matcher struct {
	effort
	input     [MaxInput + padding]byte
	size      int
	position  int // the first position that is not parsed yet
	sequences []sequence

	// These have the latest position for each hash of four bytes, and of three.
	head4 [1 << hashBits]uint16
	head3 [1 << hashBits]uint16
	// These have, for each position, the previous position with the same hash.
	previous4, previous3 [MaxInput]uint16
}

func (m *matcher) load32(at uint16) uint32 { return binary.LittleEndian.Uint32(m.input[at:][:4]) }

// reset takes a new input and builds the chains for all its positions. Building them here is
// quicker than building them during the search, because this loop has no branch to mispredict.
func (m *matcher) reset(src []byte) {
	m.size = copy(m.input[:], src)
	clear(m.input[m.size:])
	m.position = 0
	m.sequences = m.sequences[:0]
	clear(m.head4[:])
	clear(m.head3[:])
	const multiplier = 0x9e3779b1 // 2^32 divided by the golden ratio, made prime, as is usual for such a hash
	for i := range m.size {
		at := uint16(i)
		word := m.load32(at) * multiplier
		// The low 24 bits of the product depend only on the first three bytes, so hash3 comes from them.
		hash4, hash3 := word>>(32-hashBits), word<<8>>(32-hashBits)
		m.previous4[at], m.previous3[at] = m.head4[hash4], m.head3[hash3]
		m.head4[hash4], m.head3[hash3] = at, at
	}
}

// commonLength returns how many bytes are equal at two positions whose first four bytes are equal.
// The result may reach past the end of the input, and may be over maxMatch.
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

// inWindow reports whether the candidate lies from 1 to [Window]-1 bytes before the position. A distance
// below 1 wraps around to a large number.
func inWindow(position, candidate uint16) bool {
	return uint32(position)-uint32(candidate)-1 < Window-1
}

// longestMatch returns the longest match at a position, and tries at most maxCandidates earlier positions. The
// distance is 0 if no match is longer than bestLength, which must be at least 3.
func (m *matcher) longestMatch(at uint16, bestLength, maxCandidates int) (length, distance int) {
	maxLength := min(maxMatch, m.size-int(at))
	if bestLength >= maxLength {
		return 0, 0
	}
	first := m.load32(at)
	// A longer match must agree in the four bytes that end one byte past the best match so far.
	// Testing those first rejects most candidates.
	tailOffset := uint16(bestLength - 3)
	last := m.load32(at + tailOffset)
	for candidate := m.previous4[at]; inWindow(at, candidate); candidate = m.previous4[candidate] {
		if m.load32(candidate+tailOffset) == last && m.load32(candidate) == first {
			if n := m.commonLength(at, candidate); n > bestLength {
				bestLength, distance = n, int(at-candidate)
				if bestLength >= maxLength {
					return maxLength, distance
				}
				tailOffset = uint16(bestLength - 3)
				last = m.load32(at + tailOffset)
			}
		}
		maxCandidates--
		if maxCandidates <= 0 {
			break
		}
	}
	return bestLength, distance
}

// parse turns the next segment of the input into sequences, which it appends to m.sequences. It
// overwrites s with the segment's range and symbol counts.
func (m *matcher) parse(s *span) {
	*s = span{start: m.position, firstSequence: len(m.sequences)}
	at, literalsFrom := m.position, m.position
	end := min(at+segmentSize, m.size)
	for at < end {
		position := uint16(at)
		near := m.previous3[position]
		// The byte is a literal unless the nearest candidate has the same three bytes and is in the
		// window. Both tests share one comparison, because each alone is hard to predict. The shift
		// drops the fourth byte. The mask lets distances from 1 to Window pass, so a distance of exactly
		// Window is refused separately.
		different := (m.load32(near)^m.load32(position))<<8 | (uint32(position)-uint32(near)-1)&^(Window-1)
		if different != 0 || at+minMatch > m.size || position-near == Window {
			s.counts[m.input[position]]++
			at++
			continue
		}
		length, distance := m.longestMatch(position, minMatch, m.depth)
		if distance == 0 { // There is no longer match, so the nearest candidate's three bytes are used.
			length, distance = minMatch, int(position-near)
		}
		// Lazy matching: while the next byte starts a better match, the current byte becomes a literal.
		for length < m.lazy && at+1 < m.size {
			nextLength, nextDistance := m.longestMatch(uint16(at+1), length, m.depth/2)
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
		s.counts[literalSymbols+symbol]++ // The counts of distances follow those of literals and lengths.
		at += length
		literalsFrom = at
	}
	if at > literalsFrom {
		m.sequences = append(m.sequences, sequence{literalCount: uint16(at - literalsFrom)})
	}
	m.position, s.end = at, at
	s.sequenceCount = len(m.sequences) - s.firstSequence
}

// isBetter reports whether a match that starts one byte later and is longer by gain is worth the
// extra literal and the bits of its distance. As a rule of thumb, each byte gained counts as 4 bits,
// and the later match must win by more than 2 bits.
func isBetter(gain, distance, oldDistance int) bool {
	return 4*gain+bits.Len(uint(oldDistance))-bits.Len(uint(distance)) > 2
}
