package deflate

import "math/bits"

// This file has the constants and symbols of DEFLATE, as RFC 1951 defines them in section 3.2.

const (
	minMatch = 3
	maxMatch = 258

	endOfBlock      = 256
	literalSymbols  = 286 // the literal/length alphabet: literals, end of block, and lengths
	distanceSymbols = 30

	maxCodeBits       = 15
	maxCodeLengthBits = 7

	blockStored  = 0 // the values of BTYPE
	blockDynamic = 2
	maxStored    = 65535 // the largest LEN of a stored block
)

// The header of a dynamic block lists code lengths in the code length alphabet (section 3.2.7).
// Symbols 0 to 15 are lengths, and these three repeat a length.
const (
	repeatPrevious    = 16 // 3 to 6 times
	repeatZeros       = 17 // 3 to 10 times
	repeatManyZeros   = 18 // 11 to 138 times
	codeLengthSymbols = 19
)

// codeLengthOrder is the order in which a header lists the code lengths of the code length
// alphabet.
var codeLengthOrder = [codeLengthSymbols]uint8{16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15}

// lengthSymbol returns the symbol for the length of a match, and the number of extra bits. The
// extra bits are the low bits of length-3.
func lengthSymbol(length uint32) (symbol, extraBits uint32) {
	n := length - minMatch
	if length == maxMatch {
		return literalSymbols - 1, 0
	}
	// The first eight symbols have no extra bits. After them, every four symbols have one bit more.
	extraBits = uint32(bits.Len32(n|4)) - 3
	return endOfBlock + 1 + 4*extraBits + n>>extraBits, extraBits
}

// distanceSymbol returns the symbol for the distance of a match, and the number of extra bits. The
// extra bits are the low bits of distance-1.
func distanceSymbol(distance uint32) (symbol, extraBits uint32) {
	n := distance - 1
	// The first four symbols have no extra bits. After them, every two symbols have one bit more.
	extraBits = uint32(bits.Len32(n|2)) - 2
	return 2*extraBits + n>>extraBits, extraBits
}
