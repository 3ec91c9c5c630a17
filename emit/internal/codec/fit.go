package codec

import (
	"unsafe"

	"mogrify/emit/internal/dl"
)

// FitUnit is the block of the filesystem that a [Fitter] fills.
const FitUnit = 4096

// A Fitter compresses as much as fits a given room, in the bare formats of
// EROFS: an LZ4 block, a zstd frame, MicroLZMA or DEFLATE. None starts with a
// zero byte. The result depends on the arguments alone.
type Fitter interface {
	// Fit compresses the first taken bytes of src into the first size bytes of
	// dst, which is a whole number of units. Guess is about how many will fit.
	// It may take none if src does not shrink.
	Fit(dst, src []byte, guess int) (size, taken int, err error)
	// Close frees the memory that Go does not manage.
	Close()
}

// NewFitter returns a fitter for one goroutine. No match reaches further back
// than the block size of the settings, or than 32 KiB.
func (c *Codec) NewFitter() (Fitter, error) {
	switch {
	case c.Name == "lz4" && !c.Portable && c.HC && hasLZ4Fitter():
		return newLZ4Fitter(c.Level), nil
	case c.Name == "xz" && !c.Portable && microLZMA.load() == nil:
		return newLZMAFitter(&c.Settings)
	}
	compressor, err := c.newBareCompressor()
	if err != nil {
		return nil, err
	}
	return &search{Compressor: compressor}, nil
}

func (c *Codec) newBareCompressor() (Compressor, error) {
	switch {
	case c.Name == "gzip":
		return newBareDeflate(&c.Settings)
	case c.Name == "xz":
		return newMicroLZMA(&c.Settings), nil
	case c.Name == "zstd" && !c.Portable:
		return newWindowedZstd(&c.Settings)
	case c.Name == "zstd":
		return newPortableWindowedZstd(&c.Settings)
	}
	return c.NewCompressor()
}

var (
	lz4StateSize dl.Proc // int (void)
	lz4Fill      dl.Proc // int (void *state, const char *src, char *dst, int *srcSize, int dstSize, int level)

	lz4Fitting = library{name: "liblz4", major: "1", symbols: []dl.Symbol{
		{Name: "LZ4_sizeofStateHC", Proc: &lz4StateSize},
		{Name: "LZ4_compress_HC_destSize", Proc: &lz4Fill},
	}}
)

// hasLZ4Fitter is false before liblz4 1.9.3, which can fill a block wrongly.
func hasLZ4Fitter() bool { return uint32(lz4Version.Call()) >= 10903 && lz4Fitting.load() == nil }

type lz4Fitter struct {
	goMemory
	state []uint64 // for its alignment
	level int
}

func newLZ4Fitter(level int) lz4Fitter {
	return lz4Fitter{state: make([]uint64, uint32(lz4StateSize.Call())/8+1), level: level}
}

func (f lz4Fitter) Fit(dst, src []byte, _ int) (size, taken int, err error) {
	length := new(int32(len(src)))
	n := int32(lz4Fill.Call(uintptr(unsafe.Pointer(&f.state[0])), uintptr(unsafe.Pointer(&src[0])), uintptr(unsafe.Pointer(&dst[0])),
		uintptr(unsafe.Pointer(length)), uintptr(len(dst)), uintptr(f.level)))
	if n <= 0 {
		return 0, 0, nil
	}
	return int(n), int(*length), nil
}
