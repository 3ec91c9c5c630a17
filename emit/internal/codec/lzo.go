package codec

import (
	"fmt"
	"slices"
	"strings"
	"unsafe"

	"mogrify/emit/internal/dl"
)

// LZOAlgorithms names the algorithms of lzo, in the order of their numbers in squashfs.
var LZOAlgorithms = []string{"lzo1x_1", "lzo1x_1_11", "lzo1x_1_12", "lzo1x_1_15", lzoBest}

const lzoBest = "lzo1x_999"

var (
	lzoVersion  dl.Proc    // unsigned (void)
	lzoFast     [4]dl.Proc // int (const byte *src, lzo_uint, byte *dst, lzo_uint *, void *work)
	lzoLevel    dl.Proc    // the same, then (const byte *dict, lzo_uint, lzo_callback_t *, int level)
	lzoOptimize dl.Proc    // int (byte *compressed, lzo_uint, byte *scratch, lzo_uint *, void *unused)

	liblzo = library{
		name: "liblzo2", major: "2", pkg: "liblzo2-2",
		version: &lzoVersion, places: [3]uint32{0x1000, 0x10, 1},
		symbols: []dl.Symbol{
			{Name: "lzo_version", Proc: &lzoVersion},
			{Name: "lzo1x_1_compress", Proc: &lzoFast[0]},
			{Name: "lzo1x_1_11_compress", Proc: &lzoFast[1]},
			{Name: "lzo1x_1_12_compress", Proc: &lzoFast[2]},
			{Name: "lzo1x_1_15_compress", Proc: &lzoFast[3]},
			{Name: "lzo1x_999_compress_level", Proc: &lzoLevel},
			{Name: "lzo1x_optimize", Proc: &lzoOptimize},
		},
	}
)

// lzoWorkSize is LZO1X_999_MEM_COMPRESS, the most work memory that any algorithm needs.
const lzoWorkSize = 14 * 16384 * 2

// completeLZO checks the settings of lzo and fills in their defaults.
func (c *Codec) completeLZO() error {
	if c.Algorithm == "" {
		c.Algorithm = lzoBest
	}
	if !slices.Contains(LZOAlgorithms, c.Algorithm) {
		return fmt.Errorf("unknown lzo algorithm %q; there are %s", c.Algorithm, strings.Join(LZOAlgorithms, ", "))
	}
	if c.Algorithm != lzoBest {
		c.Level = 0 // The other algorithms have no levels.
	}
	return nil
}

type nativeLZO struct {
	nopCloser
	algorithm, level int      // The algorithm is an index into [LZOAlgorithms].
	work             []uint64 // the library's work memory, aligned to 8 bytes
	scratch          []byte   // lzo1x_optimize decompresses the block into this buffer.
}

func newNativeLZO(s *Settings) (Compressor, error) {
	return &nativeLZO{
		algorithm: slices.Index(LZOAlgorithms, s.Algorithm),
		level:     s.Level,
		work:      make([]uint64, lzoWorkSize/8),
	}, nil
}

func (c *nativeLZO) Compress(dst, src []byte) ([]byte, error) {
	if len(src) == 0 {
		return nil, errEmptyInput
	}
	dst = dst[:cap(dst)]
	c.scratch = slices.Grow(c.scratch[:0], len(src))[:len(src)]
	compress := lzoLevel
	if c.algorithm < len(lzoFast) {
		compress = lzoFast[c.algorithm] // These functions ignore all but the first five arguments.
		clear(c.work)                   // The output must not depend on what an earlier block left here.
	}
	size, plain := new(uintptr(len(dst))), new(uintptr(len(src)))
	// The three zeros stand for no dictionary, that dictionary's size, and no callback.
	ret := int32(compress.Call(uintptr(unsafe.Pointer(&src[0])), uintptr(len(src)), uintptr(unsafe.Pointer(&dst[0])),
		uintptr(unsafe.Pointer(size)), uintptr(unsafe.Pointer(&c.work[0])), 0, 0, 0, uintptr(c.level)))
	// A block that has shrunk is then rearranged in place, so that it decompresses faster.
	if ret == 0 && int(*size) < len(src) {
		ret = int32(lzoOptimize.Call(uintptr(unsafe.Pointer(&dst[0])), *size,
			uintptr(unsafe.Pointer(&c.scratch[0])), uintptr(unsafe.Pointer(plain)), 0))
	}
	if ret != 0 {
		return nil, fmt.Errorf("liblzo2: error %d", ret)
	}
	return dst[:*size], nil
}
