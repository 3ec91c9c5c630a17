package codec

import (
	"bufio"
	"encoding/binary"
	"io"
	"math/bits"
)

// xzFrames follows the structure of one xz stream (xz-file-format.txt), so that the portable
// decoder stops at the end of the stream. xzFrames verifies nothing, since the decoder does.
type xzFrames struct {
	r      *bufio.Reader
	window windowReservation
	next   func(head []byte) (int, error) // measures the next element; nil after the footer

	offset        int // of the next element in the stream
	checkSize     int
	blocks        int
	indexIntsLeft int // how many integers of the index are still to come
}

const (
	xzHeaderSize      = 12 // The footer has this size too.
	xzCRCSize         = 4
	xzIndexIndicator  = 0
	xzLargestDictCode = 40
)

func newXZFrames(r *bufio.Reader) *xzFrames {
	x := &xzFrames{r: r}
	x.next = x.streamHeader
	return x
}

// measure returns the size of the next element of the stream, for a [frameReader].
func (x *xzFrames) measure() (int, error) {
	if x.next == nil {
		return 0, io.EOF
	}
	head, _ := x.r.Peek(xzHeaderSize)
	if len(head) < xzHeaderSize { // At least the footer is still to come.
		return 0, errCutShort
	}
	size, err := x.next(head)
	x.offset += size
	return size, err
}

// padded takes the size of the next element, and adds the padding that makes the element end at a multiple
// of four bytes.
func (x *xzFrames) padded(size int) int { return size + -(x.offset+size)&3 }

func (x *xzFrames) streamHeader(head []byte) (int, error) {
	// The second byte of the stream's flags has the type of the check that follows each block. The types
	// come in groups of three, whose checks have 4, 8, 16, 32 and 64 bytes.
	if check := head[7] & 15; check > 0 {
		x.checkSize = 4 << ((check - 1) / 3)
	}
	x.next = x.blockHeader
	return xzHeaderSize, nil
}

func (x *xzFrames) blockHeader(head []byte) (int, error) {
	if head[0] == xzIndexIndicator {
		x.indexIntsLeft = 1 + 2*x.blocks // A count is followed by two sizes for each block.
		x.next = x.index
		return 1, nil
	}
	size := 4 * (int(head[0]) + 1) // The first byte is the header's size in units of four bytes, less one.
	header, _ := x.r.Peek(size)
	if len(header) < size {
		return 0, errCutShort
	}
	if err := x.window.reserve(xzDictionarySize(header)); err != nil {
		return 0, err
	}
	x.blocks++
	x.next = x.chunk
	return size, nil
}

// xzDictionarySize returns the size of the dictionary that a block's header asks for, or 0 if the
// first filter is not LZMA2.
func xzDictionarySize(header []byte) uint64 {
	filter := xzFilters(header)
	// The filter is an id, the size of its properties, and one byte that encodes the dictionary's size.
	if len(filter) < 3 || filter[0] != lzma2Filter || filter[2] > xzLargestDictCode {
		return 0
	}
	// The lowest bit of that byte chooses a mantissa of 2 or 3, and the other bits hold the exponent less 11.
	return uint64(2|filter[2]&1) << (filter[2]/2 + 11)
}

// xzFilters returns the part of a block's header that lists the filters. Before that part
// come the header's size, its flags, and up to two more sizes that the flags announce.
func xzFilters(header []byte) []byte {
	const hasSizes = 0xc0
	rest := header[2:]
	for range bits.OnesCount8(header[1] & hasSizes) {
		_, width := binary.Uvarint(rest)
		rest = rest[max(width, 0):]
	}
	return rest
}

// chunk measures a chunk of LZMA2 by its control byte. The header of a chunk has 3 bytes if the data is
// uncompressed, 5 if it is compressed, and 6 if there are new properties too. The header states the size
// of the data less one.
func (x *xzFrames) chunk(head []byte) (int, error) {
	const end, compressed, withProperties = 0, 0x80, 0xc0
	switch control := head[0]; {
	case control == end:
		x.next = x.blockHeader
		return x.padded(1) + x.checkSize, nil
	case control < compressed:
		return 3 + int(binary.BigEndian.Uint16(head[1:])) + 1, nil
	case control < withProperties:
		return 5 + int(binary.BigEndian.Uint16(head[3:])) + 1, nil
	}
	return 6 + int(binary.BigEndian.Uint16(head[3:])) + 1, nil
}

// index measures one integer of the index. The last integer's size includes the rest of the stream:
// the padding, the index's CRC and the footer.
func (x *xzFrames) index(head []byte) (int, error) {
	_, width := binary.Uvarint(head)
	if width <= 0 {
		return 0, errDamagedBlock
	}
	x.indexIntsLeft--
	if x.indexIntsLeft > 0 {
		return width, nil
	}
	x.next = nil
	return x.padded(width) + xzCRCSize + xzHeaderSize, nil
}
