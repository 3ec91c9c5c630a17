package deflate

import (
	"encoding/binary"
	"slices"
)

// A bitWriter packs bits from the low end of each byte. It is passed by value, so
// that it stays in registers.
type bitWriter struct {
	pending uint64
	count   uint // of the pending bits
	size    int  // how many whole bytes have been written
}

// add appends the given number of bits. At most 56 bits may be added between two calls of flush.
// Masking a shift with 63, here and below, changes no value, and spares the compiler a check for large shifts.
func (w bitWriter) add(value uint64, count uint) bitWriter {
	return bitWriter{w.pending | value<<(w.count&63), w.count + count, w.size}
}

func (w bitWriter) addCodeword(c codeword) bitWriter { return w.add(uint64(c.value), uint(c.length)) }

// flush writes the pending bits to out, which must have room for 8 more bytes. The bits that do not
// fill a byte stay pending.
func (w bitWriter) flush(out []byte) bitWriter {
	binary.LittleEndian.PutUint64(out[w.size:], w.pending)
	// count&56 is the number of bits in whole bytes, and count&7 is the rest.
	return bitWriter{w.pending >> (w.count & 56), w.count & 7, w.size + int(w.count>>3)}
}

// A blockEncoder writes the blocks of one stream.
type blockEncoder struct {
	dst  []byte // the caller's buffer, which receives the finished stream
	bits bitWriter
	out  [3 * MaxInput]byte // No byte of input takes more than 16 bits, and headers are small.

	literalCode  [literalSymbols]codeword
	distanceCode [distanceSymbols]codeword
}

func (e *blockEncoder) reset(dst []byte) { e.dst, e.bits = dst[:0], bitWriter{} }

// put writes a value in the given number of bits.
func (e *blockEncoder) put(value, count int) {
	e.bits = e.bits.add(uint64(value), uint(count)).flush(e.out[:])
}

// align pads the output to a byte boundary.
func (e *blockEncoder) align() { e.put(0, int(-e.bits.count&7)) }

func (e *blockEncoder) finish() []byte {
	e.align()
	return append(e.dst, e.out[:e.bits.size]...)
}

// write writes the part of src that s covers as a block with dynamic Huffman codes, or as stored
// blocks if those are smaller.
func (e *blockEncoder) write(s *span, sequences []sequence, src []byte, isLast bool) {
	before := e.bits
	data := src[s.start:s.end]
	e.startBlock(blockDynamic, isLast)
	e.writeCodes(s.counts)
	e.writeSequences(sequences[s.firstSequence:][:s.sequenceCount], data)
	const storedHeader = 5 // bytes: one for the block type, and two each for LEN and NLEN
	if e.bits.size-before.size > len(data)+storedHeader {
		e.bits = before
		e.writeStored(data, isLast)
	}
}

// startBlock writes the three bits that start every block: BFINAL, and then BTYPE.
func (e *blockEncoder) startBlock(blockType int, isLast bool) {
	header := blockType << 1
	if isLast {
		header |= 1
	}
	e.put(header, 3)
}

func (e *blockEncoder) writeStored(data []byte, isLast bool) {
	for len(data) > 0 {
		size := min(len(data), maxStored)
		e.startBlock(blockStored, isLast && size == len(data))
		e.align()
		e.put(size, 16)           // LEN
		e.put(maxStored-size, 16) // NLEN, the complement of LEN
		e.bits.size += copy(e.out[e.bits.size:], data[:size])
		data = data[size:]
	}
}

// writeCodes builds the literal/length code and the distance code of a block, and writes the header
// that describes them. The header lists the lengths of both codes, run-length encoded and then
// compressed with a third Huffman code.
func (e *blockEncoder) writeCodes(counts histogram) {
	counts[endOfBlock] = 1
	var lengths [len(counts)]uint8
	literals, distances := lengths[:literalSymbols], lengths[literalSymbols:]
	codeLengths(literals, counts[:literalSymbols], maxCodeBits)
	codeLengths(distances, counts[literalSymbols:], maxCodeBits)
	assignCodewords(e.literalCode[:], literals)
	assignCodewords(e.distanceCode[:], distances)

	literals, distances = trimZeros(literals), trimZeros(distances)
	var storage [len(counts)]run
	runs := appendRuns(storage[:0], slices.Concat(literals, distances))
	var runCounts [codeLengthSymbols]uint32
	for _, r := range runs {
		runCounts[r.symbol]++
	}
	var runLengths, ordered [codeLengthSymbols]uint8
	var runCode [codeLengthSymbols]codeword
	codeLengths(runLengths[:], runCounts[:], maxCodeLengthBits)
	assignCodewords(runCode[:], runLengths[:])
	for i, symbol := range codeLengthOrder {
		ordered[i] = runLengths[symbol]
	}
	orderedCount := max(len(trimZeros(ordered[:])), 4) // HCLEN cannot state fewer than 4.

	e.put(len(literals)-257, 5) // HLIT
	e.put(len(distances)-1, 5)  // HDIST
	e.put(orderedCount-4, 4)    // HCLEN
	for _, length := range ordered[:orderedCount] {
		e.put(int(length), 3)
	}
	for _, r := range runs {
		e.bits = e.bits.addCodeword(runCode[r.symbol])
		e.put(int(r.extra), int(r.extraBits))
	}
}

// trimZeros drops the trailing zeros of lengths, which must not be all zeros.
func trimZeros(lengths []uint8) []uint8 {
	for lengths[len(lengths)-1] == 0 {
		lengths = lengths[:len(lengths)-1]
	}
	return lengths
}

// A run is a symbol of the code length alphabet. It stands for one length or several equal ones.
type run struct{ symbol, extra, extraBits uint8 }

// appendRuns appends the run-length encoding of lengths. Each symbol that repeats a length has a minimum
// count of 3 or 11, and its extra bits hold the rest of the count; see [repeatPrevious].
func appendRuns(runs []run, lengths []uint8) []run {
	for i := 0; i < len(lengths); {
		n := 1
		for i+n < len(lengths) && lengths[i+n] == lengths[i] && n < 138 { // A run holds at most 138 lengths.
			n++
		}
		switch {
		case lengths[i] == 0 && n >= 11:
			runs = append(runs, run{repeatManyZeros, uint8(n - 11), 7})
		case lengths[i] == 0 && n >= 3:
			runs = append(runs, run{repeatZeros, uint8(n - 3), 3})
		case i > 0 && lengths[i] == lengths[i-1] && n >= 3:
			n = min(n, 6)
			runs = append(runs, run{repeatPrevious, uint8(n - 3), 2})
		default:
			n = 1
			runs = append(runs, run{symbol: lengths[i]})
		}
		i += n
	}
	return runs
}

// writeSequences writes the literals and matches that make up data, and then the end of the block.
func (e *blockEncoder) writeSequences(sequences []sequence, data []byte) {
	w, out := e.bits, e.out[:]
	for _, s := range sequences {
		for _, literal := range data[:s.literalCount] {
			w = w.addCodeword(e.literalCode[literal]).flush(out)
		}
		data = data[int(s.literalCount)+int(s.length):]
		if s.length == 0 { // The sequence has only literals, and no match.
			continue
		}
		symbol, extraBits := lengthSymbol(uint32(s.length))
		w = w.addCodeword(e.literalCode[symbol])
		w = w.add(uint64(s.length-minMatch)&(1<<(extraBits&63)-1), uint(extraBits))
		symbol, extraBits = distanceSymbol(uint32(s.distance))
		w = w.addCodeword(e.distanceCode[symbol])
		w = w.add(uint64(s.distance-1)&(1<<(extraBits&63)-1), uint(extraBits)).flush(out)
	}
	e.bits = w.addCodeword(e.literalCode[endOfBlock]).flush(out)
}
