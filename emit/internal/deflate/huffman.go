package deflate

import (
	"math/bits"
	"slices"
)

// A histogram counts the literal and length symbols, and after them the distance symbols.
type histogram [literalSymbols + distanceSymbols]uint32

// isWorthSplitting reports whether two codes would save more than a header costs.
// It uses only integers, so that every processor decides alike.
func isWorthSplitting(a, b *histogram) bool {
	const headerBits = 450
	saving := splitSaving(a[:literalSymbols], b[:literalSymbols]) + splitSaving(a[literalSymbols:], b[literalSymbols:])
	return saving > headerBits<<logFraction
}

// splitSaving returns the entropy of both sets of counts together, less that of each.
func splitSaving(a, b []uint32) (saving int64) {
	var totalA, totalB uint32
	for i, countA := range a {
		countB := b[i]
		totalA += countA
		totalB += countB
		saving += timesLog(countA) + timesLog(countB) - timesLog(countA+countB)
	}
	return saving + timesLog(totalA+totalB) - timesLog(totalA) - timesLog(totalB)
}

const logFraction = 16 // bits after the point

// timesLog returns about n times its binary logarithm.
func timesLog(n uint32) int64 {
	const one = 1 << logFraction
	exponent := bits.Len32(n|1) - 1
	x := int64(n) << logFraction >> exponent & (one - 1)
	// This cubic is within 0.001 of log2(1+x).
	correction := (x * (one - x) >> logFraction) * (27713 - 10435*x>>logFraction) >> logFraction
	return int64(n) * (int64(exponent)<<logFraction + x + correction)
}

// codeLengths fills in the lengths of a Huffman code that has none over limit. The
// code is complete, as zlib demands, so it has at least two symbols.
func codeLengths(lengths []uint8, counts []uint32, limit int) {
	const symbolBits = 9
	var storage [literalSymbols]uint32
	leaves := storage[:0] // Each has a count, and a symbol in the low bits.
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

	// Inner nodes are made in the order of their weights, so two queues replace a heap.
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
	var perLength [maxCodeBits + 1]int
	for node := root - 1; node >= 0; node-- {
		depths[node] = depths[parents[node]] + 1
		if node < len(leaves) {
			perLength[min(int(depths[node]), limit)]++
		}
	}
	restoreKraftSum(perLength[:limit+1])

	clear(lengths)
	for length := limit; length > 0; length-- {
		for _, leaf := range leaves[:perLength[length]] {
			lengths[leaf&(1<<symbolBits-1)] = uint8(length)
		}
		leaves = leaves[perLength[length]:]
	}
}

// restoreKraftSum mends a code whose longest words were cut to the limit. Each step
// makes a word one bit longer, and gives it one of the longest words as its sibling.
func restoreKraftSum(perLength []int) {
	limit := len(perLength) - 1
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

// A codeword has its bits in the order in which they are written.
type codeword struct{ value, length uint16 }

// assignCodewords makes the canonical code that has these lengths.
func assignCodewords(code []codeword, lengths []uint8) {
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
