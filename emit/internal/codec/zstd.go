package codec

import (
	"fmt"
	"unsafe"

	"github.com/klauspost/compress/zstd"

	"mogrify/emit/internal/dl"
)

var (
	zstdVersion      dl.Proc // unsigned (void)
	zstdCreate       dl.Proc // ZSTD_CCtx *(void)
	zstdFree         dl.Proc // size_t (ZSTD_CCtx *)
	zstdIsError      dl.Proc // unsigned (size_t)
	zstdSetParameter dl.Proc // size_t (ZSTD_CCtx *, ZSTD_cParameter, int)
	zstdCompress     dl.Proc // size_t (ZSTD_CCtx *, void *dst, size_t, const void *src, size_t)
	zstdStream       dl.Proc // size_t (ZSTD_CCtx *, ZSTD_outBuffer *, ZSTD_inBuffer *, ZSTD_EndDirective)

	zstdCreateDecoder dl.Proc // ZSTD_DCtx *(void)
	zstdDecompress    dl.Proc // size_t (ZSTD_DCtx *, void *dst, size_t, const void *src, size_t)

	libzstd = library{
		name: "libzstd", major: "1", pkg: "libzstd1",
		version: &zstdVersion, places: [3]uint32{1e4, 100, 1},
		symbols: []dl.Symbol{
			{Name: "ZSTD_versionNumber", Proc: &zstdVersion},
			{Name: "ZSTD_createCCtx", Proc: &zstdCreate},
			{Name: "ZSTD_freeCCtx", Proc: &zstdFree},
			{Name: "ZSTD_isError", Proc: &zstdIsError},
			{Name: "ZSTD_CCtx_setParameter", Proc: &zstdSetParameter},
			{Name: "ZSTD_compress2", Proc: &zstdCompress},
			{Name: "ZSTD_compressStream2", Proc: &zstdStream},
			{Name: "ZSTD_createDCtx", Proc: &zstdCreateDecoder},
			{Name: "ZSTD_decompressDCtx", Proc: &zstdDecompress},
		},
	}
)

// These are values of ZSTD_cParameter and ZSTD_EndDirective in zstd.h.
const (
	zstdLevel        = 100
	zstdHashLog      = 102
	zstdChainLog     = 103
	zstdSearchLog    = 104
	zstdTargetLength = 106
	zstdStrategy     = 107
	zstdChecksum     = 201
	zstdWorkers      = 400
	// zstdSplitter is ZSTD_c_experimentalParam13. The value 1 lets libzstd split a block into smaller blocks
	// where that compresses better. libzstd before 1.5 refuses this parameter, and works without it.
	zstdSplitter = 1010

	zstdContinue = 0
	zstdEnd      = 2
)

// zstdResult converts the size_t that a function of libzstd returns, which is either a size or an error code.
func zstdResult(result uintptr) (int, error) {
	if uint32(zstdIsError.Call(result)) != 0 {
		return 0, fmt.Errorf("libzstd: error %d", -int(result))
	}
	return int(result), nil
}

const zstdUltra = 8 // ZSTD_btultra

// zstdEfforts has the parameters and values that each effort sets on top of the default level. See
// [effort] for how they were chosen.
var zstdEfforts = [effortCount][][2]uintptr{
	shortEffort: {
		{zstdStrategy, zstdUltra}, {zstdSearchLog, 4}, {zstdTargetLength, 16}, {zstdHashLog, 16}, {zstdChainLog, 17},
	},
	quickEffort: {{zstdLevel, 9}, {zstdSplitter, 1}},
}

// A nativeZstd is a pointer to a ZSTD_CCtx.
type nativeZstd uintptr

func newZstdContext(s *Settings) (nativeZstd, error) {
	c := zstdCreate.Call()
	if c == 0 {
		return 0, errNoMemory
	}
	if s.Stream {
		zstdSetParameter.Call(c, zstdChecksum, 1) // The value 1 turns the checksum on.
	}
	_, err := zstdResult(zstdSetParameter.Call(c, zstdLevel, uintptr(s.Level)))
	for _, parameter := range zstdEfforts[s.effort] {
		// The result is ignored, since an old library refuses zstdSplitter.
		zstdSetParameter.Call(c, parameter[0], parameter[1])
	}
	return nativeZstd(c), err
}

func newNativeZstd(s *Settings) (Compressor, error) { return newZstdContext(s) }

func (c nativeZstd) Compress(dst, src []byte) ([]byte, error) {
	if len(src) == 0 {
		return nil, errEmptyInput
	}
	dst = dst[:cap(dst)]
	n, err := zstdResult(zstdCompress.Call(uintptr(c), uintptr(unsafe.Pointer(&dst[0])), uintptr(len(dst)),
		uintptr(unsafe.Pointer(&src[0])), uintptr(len(src))))
	return dst[:n], err
}

func (c nativeZstd) Close() { zstdFree.Call(uintptr(c)) }

type portableZstd struct {
	nopCloser
	encoder *zstd.Encoder
}

func newPortableZstd(s *Settings) (Compressor, error) {
	options := []zstd.EOption{zstd.WithEncoderLevel(zstd.EncoderLevelFromZstd(s.Level)), zstd.WithEncoderConcurrency(1)}
	if !s.Stream { // The kernel's window is the block size, or 8 KiB for metadata.
		options = append(options, zstd.WithWindowSize(max(s.Block, 8<<10)), zstd.WithEncoderCRC(false),
			zstd.WithSingleSegment(true), zstd.WithLowerEncoderMem(true))
	}
	encoder, err := zstd.NewWriter(nil, options...)
	return portableZstd{encoder: encoder}, err
}

func (c portableZstd) Compress(dst, src []byte) ([]byte, error) {
	return c.encoder.EncodeAll(src, dst[:0]), nil
}
