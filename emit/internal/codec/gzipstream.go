package codec

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"

	"github.com/klauspost/compress/flate"
)

// gzipStream joins parts into one gzip member (RFC 1952), since the kernel and many libraries stop
// at the end of the first member. Each part is a series of DEFLATE blocks that ends on a byte
// boundary, with no block marked as final. Parts can therefore be concatenated, and the trailer
// adds the final block.
type gzipStream struct {
	crc, size uint32 // the CRC-32 and the length, modulo 2^32, of the uncompressed data so far
}

func (*gzipStream) Sizes() PartSizes { return PartSizes{Max: 3 << 20, Min: 1 << 20, Spacing: 1 << 20} }

func (*gzipStream) Header() []byte {
	const deflated, unix = 8, 3 // the codes for the compression method and the operating system
	// The zeros are the flags (so there is no file name), four bytes of modification time, and the extra flags.
	return append([]byte(gzipMagic), deflated, 0, 0, 0, 0, 0, 0, unix)
}

func (g *gzipStream) Join(w io.Writer, plain, packed []byte) error {
	g.crc = crc32.Update(g.crc, crc32.IEEETable, plain)
	g.size += uint32(len(plain))
	_, err := w.Write(packed)
	return err
}

func (g *gzipStream) Trailer() []byte {
	lastBlock := []byte{1, 0, 0, 0xff, 0xff} // an empty stored block, marked as final
	return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(lastBlock, g.crc), g.size)
}

// portableGzipPart is the portable compressor for the parts of a [gzipStream].
type portableGzipPart struct {
	nopCloser
	w *flate.Writer
}

func newPortableGzipPart(level int) (Compressor, error) {
	w, err := flate.NewWriter(nil, min(level, flate.BestCompression))
	return portableGzipPart{w: w}, err
}

func (c portableGzipPart) Compress(dst, src []byte) ([]byte, error) {
	out := bytes.NewBuffer(dst[:0])
	c.w.Reset(out)
	_, err := c.w.Write(src)
	err = errors.Join(err, c.w.Flush()) // Flush ends on a byte boundary and, unlike Close, writes no final block.
	return out.Bytes(), err
}

// nativeGzipPart is the native compressor for the parts of a [gzipStream]. libdeflate writes only
// complete streams, so Compress finds the last block and clears its BFINAL bit.
type nativeGzipPart struct {
	Compressor
	scanner deflateScanner
}

func (c *nativeGzipPart) Compress(dst, src []byte) ([]byte, error) {
	stream, err := c.Compressor.Compress(dst, src)
	if err != nil {
		return nil, err
	}
	// The scanner reads eight bytes at a time, so it needs that much padding.
	startBit, endBit := c.scanner.findLastBlock(append(stream, make([]byte, 8)...))
	if (endBit+7)/8 != uint(len(stream)) {
		return nil, errors.New("libdeflate: its stream does not end where it should")
	}
	stream[startBit/8] &^= 1 << (startBit % 8) // BFINAL is the first bit of a block.
	// An empty stored block brings the part to a byte boundary. Its header is three zero bits,
	// which need a new byte unless they fit in the padding of the last byte.
	if endBit%8 == 0 || endBit%8 > 5 {
		stream = append(stream, 0)
	}
	return append(stream, 0, 0, 0xff, 0xff), nil // the size 0 and its complement
}
