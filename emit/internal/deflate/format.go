package deflate

import "math/bits"

// The format is that of RFC 1951.

const (
	minMatch = 3
	maxMatch = 258

	endOfBlock      = 256
	literalSymbols  = 286 // the literals, the end of a block, and the lengths
	distanceSymbols = 30

	maxCodeBits       = 15
	maxLengthCodeBits = 7

	blockStored  = 0
	blockDynamic = 2
	maxStored    = 65535
)

// These symbols repeat a code length in the header of a block.
const (
	repeatPrevious  = 16 // 3 to 6 times
	repeatZeros     = 17 // 3 to 10 times
	repeatManyZeros = 18 // 11 to 138 times
	lengthSymbols   = 19
)

// lengthCodeOrder is the order in which a header has the lengths of the code for code lengths.
var lengthCodeOrder = [lengthSymbols]uint8{16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15}

// lengthSymbol returns the symbol for the length of a match, and how many of the
// low bits of length-3 follow it.
func lengthSymbol(length uint32) (symbol, extraBits uint32) {
	n := length - minMatch
	if length == maxMatch {
		return literalSymbols - 1, 0
	}
	extraBits = uint32(bits.Len32(n|4)) - 3
	return endOfBlock + 1 + 4*extraBits + n>>extraBits, extraBits
}

// distanceSymbol returns the symbol for the distance of a match, and how many of
// the low bits of distance-1 follow it.
func distanceSymbol(distance uint32) (symbol, extraBits uint32) {
	n := distance - 1
	extraBits = uint32(bits.Len32(n|2)) - 2
	return 2*extraBits + n>>extraBits, extraBits
}
