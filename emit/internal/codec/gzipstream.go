package codec

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"

	"github.com/klauspost/compress/flate"
)

// gzipStream frames parts as one gzip member, since the kernel and many
// libraries stop at the end of the first. Each part is DEFLATE blocks, none of
// them marked as the last, and ends on a byte.
type gzipStream struct{ crc, size uint32 }

func (*gzipStream) Sizes() Sizes { return Sizes{Most: 3 << 20, Least: 1 << 20, Spacing: 1 << 20} }

func (*gzipStream) Header() []byte {
	const deflated, unix = 8, 3
	return append([]byte(gzipMagic), deflated, 0, 0, 0, 0, 0, 0, unix) // no name and no time
}

func (g *gzipStream) Join(w io.Writer, plain, packed []byte) error {
	g.crc = crc32.Update(g.crc, crc32.IEEETable, plain)
	g.size += uint32(len(plain))
	_, err := w.Write(packed)
	return err
}

func (g *gzipStream) Trailer() []byte {
	lastBlock := []byte{1, 0, 0, 0xff, 0xff} // stored, and empty
	return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(lastBlock, g.crc), g.size)
}

type gzipPart struct {
	goMemory
	w *flate.Writer
}

func newGzipPart(level int) (Compressor, error) {
	w, err := flate.NewWriter(nil, min(level, flate.BestCompression))
	return gzipPart{w: w}, err
}

func (c gzipPart) Compress(dst, src []byte) ([]byte, error) {
	out := bytes.NewBuffer(dst[:0])
	c.w.Reset(out)
	_, err := c.w.Write(src)
	err = errors.Join(err, c.w.Flush())
	return out.Bytes(), err
}

// nativeGzipPart reopens the whole streams that libdeflate makes.
type nativeGzipPart struct {
	Compressor
	skimmer skimmer
}

func (c *nativeGzipPart) Compress(dst, src []byte) ([]byte, error) {
	stream, err := c.Compressor.Compress(dst, src)
	if err != nil {
		return nil, err
	}
	last, end := c.skimmer.skim(append(stream, make([]byte, 8)...))
	if (end+7)/8 != uint(len(stream)) {
		return nil, errors.New("libdeflate: its stream does not end where it should")
	}
	stream[last/8] &^= 1 << (last % 8)
	// An empty stored block fills the byte. Its header is three bits of zeros.
	if end%8 == 0 || end%8 > 5 {
		stream = append(stream, 0)
	}
	return append(stream, 0, 0, 0xff, 0xff), nil
}
