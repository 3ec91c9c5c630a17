package volume

import "hash/crc32"

// A Sum is the CRC-32C and the CRC-32 of some content. The sums of parts can be computed
// separately and then joined, and the sum of a hole can be computed without reading any zeros.
//
// This works because a CRC is the remainder of a polynomial division, which is linear. Appending
// n bytes multiplies the earlier content by x^(8n), so the CRC of A followed by B is the CRC of A
// times x^(8n), plus the CRC of B. The inversions at the start and the end of a CRC cancel out
// in that formula. Repeated squaring finds the power in about log n steps.
type Sum struct{ castagnoli, ieee uint32 }

// SumOf returns the sum of p.
func SumOf(p []byte) Sum { return Sum{}.with(p) }

// with returns the sum of the content of s followed by p.
func (s Sum) with(p []byte) Sum {
	castagnoli := crc32.MakeTable(crc32.Castagnoli) // MakeTable caches this table.
	return Sum{crc32.Update(s.castagnoli, castagnoli, p), crc32.Update(s.ieee, crc32.IEEETable, p)}
}

func (s Sum) withZeros(length int64) Sum { return s.Join(SumOfZeros(length), length) }

// SumOfZeros returns the sum of the given number of zero bytes. A CRC's register starts as all ones, is
// shifted by the zeros, and is inverted at the end. [Sum.Join] shifts its receiver and XORs the result with its
// argument, so it performs those steps when both the receiver and the argument are all ones.
func SumOfZeros(length int64) Sum {
	ones := Sum{^uint32(0), ^uint32(0)}
	return ones.Join(ones, length)
}

// Join returns the sum of the content of s followed by a second content, whose sum is next and
// whose size in bytes is length.
func (s Sum) Join(next Sum, length int64) Sum {
	return Sum{
		shiftCRC(s.castagnoli, length, crc32.Castagnoli) ^ next.castagnoli,
		shiftCRC(s.ieee, length, crc32.IEEE) ^ next.ieee,
	}
}

// Value returns the CRC-32C in its high half, and the CRC-32 in its low half.
func (s Sum) Value() uint64 { return uint64(s.castagnoli)<<32 | uint64(s.ieee) }

// shiftCRC returns a CRC's register after the given number of zero bytes. Each byte
// multiplies the register by x^8. As in [crc32], the highest bit stands for x^0.
func shiftCRC(register uint32, bytes int64, polynomial uint32) uint32 {
	power := uint32(1 << (31 - 8))
	for ; bytes > 0 && register != 0; bytes >>= 1 {
		if bytes&1 != 0 {
			register = multiplyModulo(register, power, polynomial)
		}
		power = multiplyModulo(power, power, polynomial)
	}
	return register
}

// multiplyModulo multiplies two polynomials over GF(2), modulo the CRC's polynomial.
// The bit order is that of [shiftCRC].
func multiplyModulo(a, b, polynomial uint32) (product uint32) {
	for ; a != 0; a <<= 1 {
		// Multiplying by a single bit takes the place of a branch. Add b if the top bit of a is set. Then multiply b
		// by x, and reduce it if it overflows.
		product ^= a >> 31 * b
		b = b>>1 ^ b&1*polynomial
	}
	return product
}
