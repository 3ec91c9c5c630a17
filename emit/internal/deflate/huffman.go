package deflate

import (
	"math/bits"
	"slices"
)

// A histogram counts the literal and length symbols, and after them the distance symbols.
type histogram [literalSymbols + distanceSymbols]uint32

// isWorthSplitting reports whether separate codes for a and b would save more than a block header
// costs. A Huffman code comes close to the entropy of its symbols, so entropy predicts the saving
// and no code need be built. The arithmetic is fixed-point, so that every processor decides alike.
func isWorthSplitting(a, b *histogram) bool {
	const headerBits = 450 // an estimate of the size of a dynamic header
	saving := splitSaving(a[:literalSymbols], b[:literalSymbols]) + splitSaving(a[literalSymbols:], b[literalSymbols:])
	return saving > headerBits<<fractionBits
}

// splitSaving returns the entropy of a and b together minus the entropy of each alone, in
// fixed-point bits.
func splitSaving(a, b []uint32) (saving int64) {
	var totalA, totalB uint32
	for i, countA := range a {
		countB := b[i]
		totalA += countA
		totalB += countB
		saving += nLog2N(countA) + nLog2N(countB) - nLog2N(countA+countB)
	}
	return saving + nLog2N(totalA+totalB) - nLog2N(totalA) - nLog2N(totalB)
}

const fractionBits = 16 // the number of bits after the binary point

// nLog2N returns an approximation of n*log2(n), in fixed point.
func nLog2N(n uint32) int64 {
	const one = 1 << fractionBits
	// n is (1+x) * 2^exponent, with x from 0 up to 1. The |1 keeps the exponent at 0 for an n of 0.
	exponent := bits.Len32(n|1) - 1
	x := int64(n) << fractionBits >> exponent & (one - 1)
	// x + correction is a cubic that is within 0.001 of log2(1+x).
	correction := (x * (one - x) >> fractionBits) * (27713 - 10435*x>>fractionBits) >> fractionBits
	return int64(n) * (int64(exponent)<<fractionBits + x + correction)
}

// codeLengths fills in the lengths of a Huffman code for counts, with no length over limit. zlib
// demands a complete code, so the code always has at least two symbols.
func codeLengths(lengths []uint8, counts []uint32, limit int) {
	const symbolBits = 9
	var storage [literalSymbols]uint32
	leaves := storage[:0] // A leaf has a count in its high bits, and a symbol in its low bits.
	for symbol, count := range counts {
		if count > 0 {
			leaves = append(leaves, count<<symbolBits|uint32(symbol))
		}
	}
	for symbol := 0; len(leaves) < 2; symbol++ {
		if counts[symbol] == 0 {
			leaves = append(leaves, uint32(symbol))
		}
	}
	slices.Sort(leaves)

	// Each inner node joins the two lightest nodes that have no parent yet. In these arrays the leaves come
	// first, and the inner nodes follow. Both parts are in order of weight, so no heap is needed: the
	// lightest node is at nextLeaf or at nextInner.
	var weights [2 * literalSymbols]uint32
	var parents, depths [2 * literalSymbols]uint16
	for i, leaf := range leaves {
		weights[i] = leaf >> symbolBits
	}
	root := 2*len(leaves) - 2
	nextLeaf, nextInner := 0, len(leaves)
	for node := len(leaves); node <= root; node++ {
		for range 2 {
			child := nextInner
			if nextLeaf < len(leaves) && (nextInner == node || weights[nextLeaf] <= weights[nextInner]) {
				child = nextLeaf
				nextLeaf++
			} else {
				nextInner++
			}
			weights[node] += weights[child]
			parents[child] = uint16(node)
		}
	}
	// The depth of a leaf is the length of its codeword. Lengths over the limit are cut to the limit.
	var perLength [maxCodeBits + 1]int // the number of codewords of each length
	for node := root - 1; node >= 0; node-- {
		depths[node] = depths[parents[node]] + 1
		if node < len(leaves) {
			perLength[min(int(depths[node]), limit)]++
		}
	}
	restoreKraftSum(perLength[:limit+1])

	// The leaves are sorted by count, so the rarest symbols get the longest codewords.
	clear(lengths)
	for length := limit; length > 0; length-- {
		for _, leaf := range leaves[:perLength[length]] {
			lengths[leaf&(1<<symbolBits-1)] = uint8(length)
		}
		leaves = leaves[perLength[length]:]
	}
}

// restoreKraftSum repairs a code whose longest codewords were shortened to the limit, which leaves
// more codewords than there is room for. perLength counts the codewords of each length. Each step
// makes a shorter codeword one bit longer, and moves one of the longest codewords to the place
// beside it. That lowers the Kraft sum by exactly 2^-limit, so the code ends up complete.
func restoreKraftSum(perLength []int) {
	limit := len(perLength) - 1
	// The Kraft sum adds 2^-length for each codeword, and is 1 for a complete code. The variable excess is how
	// far the sum is over 1, in units of 2^-limit.
	excess := -1 << limit
	for length, count := range perLength {
		excess += count << (limit - length)
	}
	for ; excess > 0; excess-- {
		length := limit - 1
		for perLength[length] == 0 {
			length--
		}
		perLength[length]--
		perLength[length+1] += 2
		perLength[limit]--
	}
}

// A codeword is the Huffman code of one symbol. The bits of value are reversed, because DEFLATE starts a
// codeword with its highest bit, but packs bits into bytes from the lowest.
type codeword struct{ value, length uint16 }

// assignCodewords makes the canonical code that has these lengths.
func assignCodewords(code []codeword, lengths []uint8) {
	// For each length, perLength counts the codewords, and next holds the first codeword that is still free.
	var perLength, next [maxCodeBits + 2]uint16
	for _, length := range lengths {
		perLength[length]++
	}
	for length := 1; length <= maxCodeBits; length++ {
		next[length+1] = (next[length] + perLength[length]) << 1
	}
	for symbol, length := range lengths {
		code[symbol] = codeword{bits.Reverse16(next[length]) >> (16 - length), uint16(length)}
		next[length]++
	}
}
