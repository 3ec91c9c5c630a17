package volume

import "hash/crc32"

// A Sum is the CRC-32C and the CRC-32 of some content. Those of its parts
// can be computed apart and then joined, and those of a hole without any zeros.
type Sum struct{ castagnoli, ieee uint32 }

// SumOf returns the sum of p.
func SumOf(p []byte) Sum { return Sum{}.with(p) }

// with returns the sum of the content of s followed by p.
func (s Sum) with(p []byte) Sum {
	castagnoli := crc32.MakeTable(crc32.Castagnoli) // which is made once
	return Sum{crc32.Update(s.castagnoli, castagnoli, p), crc32.Update(s.ieee, crc32.IEEETable, p)}
}

func (s Sum) withZeros(length int64) Sum { return s.Join(SumOfZeros(length), length) }

// SumOfZeros follows from a CRC's register starting as ones, and being inverted at the end.
func SumOfZeros(length int64) Sum {
	ones := Sum{^uint32(0), ^uint32(0)}
	return ones.Join(ones, length)
}

// Join returns the sum of the content of s followed by that of next, which has that length.
func (s Sum) Join(next Sum, length int64) Sum {
	return Sum{
		shiftCRC(s.castagnoli, length, crc32.Castagnoli) ^ next.castagnoli,
		shiftCRC(s.ieee, length, crc32.IEEE) ^ next.ieee,
	}
}

// Value has the CRC-32C in its high half, and the CRC-32 in its low half.
func (s Sum) Value() uint64 { return uint64(s.castagnoli)<<32 | uint64(s.ieee) }

// shiftCRC returns a CRC's register after that many bytes of zeros. Each byte
// multiplies it by x^8. As in [crc32], the highest bit stands for x^0.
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

func multiplyModulo(a, b, polynomial uint32) (product uint32) {
	for ; a != 0; a <<= 1 {
		product ^= a >> 31 * b
		b = b>>1 ^ b&1*polynomial
	}
	return product
}
