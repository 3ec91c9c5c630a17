package codec

import (
	"bytes"
	"errors"
	"unsafe"

	"github.com/klauspost/compress/zlib"

	"mogrify/emit/internal/dl"
)

// portableDeflateLevel is the fastest level of the Go library that compresses executable files to
// within 3% of zlib's best size. Text stays within 3% at one level lower, which takes three quarters
// of the time.
const portableDeflateLevel = 8

var (
	// The comment on each function gives its C signature.
	deflateAlloc    dl.Proc // struct libdeflate_compressor *(int level)
	deflateCompress dl.Proc // size_t (compressor *, const void *in, size_t, void *out, size_t)
	deflateRaw      dl.Proc // the same, without the zlib header and checksum
	deflateGzip     dl.Proc // the same, with a gzip header and trailer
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

// nativeDeflate calls one of libdeflate's three compression functions. Blocks use the zlib
// function, because what squashfs calls gzip is a zlib stream for each block.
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
	if len(src) == 0 {
		return nil, errEmptyInput
	}
	dst = dst[:cap(dst)]
	n := c.compress.Call(c.context, uintptr(unsafe.Pointer(&src[0])), uintptr(len(src)),
		uintptr(unsafe.Pointer(&dst[0])), uintptr(len(dst)))
	if n == 0 {
		return nil, errors.New("libdeflate: no room for the output")
	}
	return dst[:n], nil
}

func (c nativeDeflate) Close() { deflateFree.Call(c.context) }

// portableDeflate writes a zlib stream for each block. A block without NUL bytes counts as text. At
// [portableDeflateLevel], text is compressed one level lower, to save time.
type portableDeflate struct {
	nopCloser
	binary, text *zlib.Writer
}

func newPortableDeflate(s *Settings) (Compressor, error) {
	if s.Stream {
		return newPortableGzipPart(s.Level)
	}
	w, err := zlib.NewWriterLevel(nil, min(s.Level, zlib.BestCompression))
	c := portableDeflate{binary: w, text: w}
	if s.Level == portableDeflateLevel {
		c.text, err = zlib.NewWriterLevel(nil, s.Level-1)
	}
	return c, err
}

func (c portableDeflate) Compress(dst, src []byte) ([]byte, error) {
	out := bytes.NewBuffer(dst[:0])
	w := c.binary
	if bytes.IndexByte(src, 0) < 0 {
		w = c.text
	}
	w.Reset(out)
	_, err := w.Write(src)
	err = errors.Join(err, w.Close())
	return out.Bytes(), err
}
