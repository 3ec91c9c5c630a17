package codec

import (
	"bytes"
	"errors"
	"unsafe"

	"github.com/klauspost/compress/zlib"

	"mogrify/emit/internal/dl"
)

// portableDeflateLevel is the fastest that keeps programs within 3% of zlib's
// best. Text is within that one level below, and in three quarters of the time.
const portableDeflateLevel = 8

var (
	deflateAlloc    dl.Proc // struct libdeflate_compressor *(int level)
	deflateCompress dl.Proc // size_t (compressor *, const void *in, size_t, void *out, size_t)
	deflateRaw      dl.Proc // the same, without zlib's frame
	deflateGzip     dl.Proc // the same, with gzip's
	deflateFree     dl.Proc // void (compressor *)
	inflateAlloc    dl.Proc // struct libdeflate_decompressor *(void)
	inflateZlib     dl.Proc // enum (decompressor *, const void *in, size_t, void *out, size_t, size_t *)

	libdeflate = library{name: "libdeflate", major: "0", pkg: "libdeflate0", symbols: []dl.Symbol{
		{Name: "libdeflate_alloc_compressor", Proc: &deflateAlloc},
		{Name: "libdeflate_zlib_compress", Proc: &deflateCompress},
		{Name: "libdeflate_free_compressor", Proc: &deflateFree},
		{Name: "libdeflate_deflate_compress", Proc: &deflateRaw},
		{Name: "libdeflate_gzip_compress", Proc: &deflateGzip},
		{Name: "libdeflate_alloc_decompressor", Proc: &inflateAlloc},
		{Name: "libdeflate_zlib_decompress", Proc: &inflateZlib},
	}}
)

// What squashfs calls gzip is a zlib stream for each block.
type nativeDeflate struct {
	context  uintptr
	compress dl.Proc
}

func newNativeDeflate(s *Settings) (Compressor, error) {
	context := deflateAlloc.Call(uintptr(s.Level))
	switch {
	case context == 0:
		return nil, errNoMemory
	case s.Members:
		return nativeDeflate{context, deflateGzip}, nil
	case s.Stream:
		return &nativeGzipPart{Compressor: nativeDeflate{context, deflateRaw}}, nil
	}
	return nativeDeflate{context, deflateCompress}, nil
}

func (c nativeDeflate) Compress(dst, src []byte) ([]byte, error) {
	dst = dst[:cap(dst)]
	n := c.compress.Call(c.context, uintptr(unsafe.Pointer(&src[0])), uintptr(len(src)), uintptr(unsafe.Pointer(&dst[0])), uintptr(len(dst)))
	if n == 0 {
		return nil, errors.New("libdeflate: no room for the output")
	}
	return dst[:n], nil
}

func (c nativeDeflate) Close() { deflateFree.Call(c.context) }

// goMemory is the Close of a compressor that has nothing to free.
type goMemory struct{}

func (goMemory) Close() {}

type deflate struct {
	goMemory
	binary, text *zlib.Writer
}

func newDeflate(s *Settings) (Compressor, error) {
	if s.Stream {
		return newGzipPart(s.Level)
	}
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
