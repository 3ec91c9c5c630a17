package codec

import (
	"errors"
	"unsafe"

	"github.com/pierrec/lz4/v4"

	"mogrify/emit/internal/dl"
)

var (
	// The comment on each function gives its C signature. HC is lz4's high-compression mode.
	lz4Version dl.Proc // int (void)
	lz4Fast    dl.Proc // int (const char *src, char *dst, int, int, int acceleration)
	lz4HC      dl.Proc // int (const char *src, char *dst, int, int, int level)

	liblz4 = library{
		name: "liblz4", major: "1", pkg: "liblz4-1",
		version: &lz4Version, places: [3]uint32{1e4, 100, 1},
		symbols: []dl.Symbol{
			{Name: "LZ4_versionNumber", Proc: &lz4Version},
			{Name: "LZ4_compress_fast", Proc: &lz4Fast},
			{Name: "LZ4_compress_HC", Proc: &lz4HC},
		},
	}
)

type nativeLZ4 struct {
	nopCloser
	compress dl.Proc
	effort   int // the level for HC, or else the acceleration
}

func newNativeLZ4(s *Settings) (Compressor, error) {
	if s.HC {
		return nativeLZ4{compress: lz4HC, effort: s.Level}, nil
	}
	return nativeLZ4{compress: lz4Fast, effort: max(s.Acceleration, 1)}, nil
}

func (c nativeLZ4) Compress(dst, src []byte) ([]byte, error) {
	if len(src) == 0 {
		return nil, errEmptyInput
	}
	dst = dst[:cap(dst)]
	n := int32(c.compress.Call(uintptr(unsafe.Pointer(&src[0])), uintptr(unsafe.Pointer(&dst[0])),
		uintptr(len(src)), uintptr(len(dst)), uintptr(c.effort)))
	if n <= 0 {
		return nil, errors.New("liblz4: no room for the output")
	}
	return dst[:n], nil
}

type portableLZ4 struct {
	nopCloser
	compress func(src, dst []byte) (int, error)
}

func newPortableLZ4(s *Settings) (Compressor, error) {
	if s.HC {
		// The Go library has nine levels, whose constants are successive powers of two.
		hc := &lz4.CompressorHC{Level: lz4.Level1 << (min(s.Level, 9) - 1)}
		return portableLZ4{compress: hc.CompressBlock}, nil
	}
	return portableLZ4{compress: new(lz4.Compressor).CompressBlock}, nil
}

func (c portableLZ4) Compress(dst, src []byte) ([]byte, error) {
	n, err := c.compress(src, dst[:cap(dst)])
	return dst[:n], err
}
