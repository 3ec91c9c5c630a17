package codec

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"unsafe"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/zlib"

	"mogrify/emit/internal/dl"
)

// portableDeflateLevel is the fastest that keeps programs within 3% of zlib's
// best. Text is within that one level below, and in three quarters of the time.
const portableDeflateLevel = 8

var (
	deflateAlloc    dl.Proc // struct libdeflate_compressor *(int level)
	deflateCompress dl.Proc // size_t (compressor *, const void *in, size_t, void *out, size_t)
	deflateFree     dl.Proc // void (compressor *)

	libdeflate = library{name: "libdeflate", major: "0", pkg: "libdeflate0", symbols: []dl.Symbol{
		{Name: "libdeflate_alloc_compressor", Proc: &deflateAlloc},
		{Name: "libdeflate_zlib_compress", Proc: &deflateCompress},
		{Name: "libdeflate_free_compressor", Proc: &deflateFree},
	}}
)

// What squashfs calls gzip is a zlib stream for each block.
type nativeDeflate uintptr

func newNativeDeflate(s *Settings) (Compressor, error) {
	if c := deflateAlloc.Call(uintptr(s.Level)); c != 0 {
		return nativeDeflate(c), nil
	}
	return nil, errNoMemory
}

func (c nativeDeflate) Compress(dst, src []byte) ([]byte, error) {
	dst = dst[:cap(dst)]
	n := deflateCompress.Call(uintptr(c), uintptr(unsafe.Pointer(&src[0])), uintptr(len(src)), uintptr(unsafe.Pointer(&dst[0])), uintptr(len(dst)))
	if n == 0 {
		return nil, errors.New("libdeflate: no room for the output")
	}
	return dst[:n], nil
}

func (c nativeDeflate) Close() { deflateFree.Call(uintptr(c)) }

// goMemory is the Close of a compressor that has nothing to free.
type goMemory struct{}

func (goMemory) Close() {}

type deflate struct {
	goMemory
	binary, text *zlib.Writer
}

func newDeflate(s *Settings) (Compressor, error) {
	w, err := zlib.NewWriterLevel(nil, min(s.Level, zlib.BestCompression))
	c := deflate{binary: w, text: w}
	if s.Level == portableDeflateLevel {
		c.text, err = zlib.NewWriterLevel(nil, s.Level-1)
	}
	return c, err
}

func (c deflate) Compress(dst, src []byte) ([]byte, error) {
	out, w := bytes.NewBuffer(dst[:0]), c.binary
	if bytes.IndexByte(src, 0) < 0 {
		w = c.text
	}
	w.Reset(out)
	_, err := w.Write(src)
	err = errors.Join(err, w.Close())
	return out.Bytes(), err
}

// gzipStream frames parts as one gzip member. Each part is deflated with the
// end of the one before as its dictionary, and ends on a byte, not the stream.
type gzipStream struct {
	level int
	crc   uint32
	size  uint32
	tail  []byte
}

func (g *gzipStream) partSize() int { return 1 << 20 }

func (g *gzipStream) header() []byte {
	const deflated, unix = 8, 3
	return []byte{0x1f, 0x8b, deflated, 0, 0, 0, 0, 0, 0, unix} // no name and no time
}

func (g *gzipStream) start(part []byte) func() ([]byte, error) {
	dictionary := g.tail
	g.tail = part[max(0, len(part)-32<<10):]
	g.crc, g.size = crc32.Update(g.crc, crc32.IEEETable, part), g.size+uint32(len(part))
	return func() ([]byte, error) {
		out := bytes.NewBuffer(make([]byte, 0, len(part)/2))
		w, err := flate.NewWriterDict(out, min(g.level, flate.BestCompression), dictionary)
		if err != nil {
			return nil, err
		}
		_, err = w.Write(part)
		err = errors.Join(err, w.Flush())
		return out.Bytes(), err
	}
}

func (g *gzipStream) finish(w io.Writer, compressed []byte) error {
	_, err := w.Write(compressed)
	return err
}

func (g *gzipStream) trailer() []byte {
	lastBlock := []byte{1, 0, 0, 0xff, 0xff} // stored, and empty
	return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(lastBlock, g.crc), g.size)
}
