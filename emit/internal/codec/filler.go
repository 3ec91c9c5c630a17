package codec

import (
	"unsafe"

	"mogrify/emit/internal/dl"
)

// A Filler compresses as much input as fits in an output of a given size, which liblz4 and liblzma
// can do. Its output has the format of [Codec.NewBareCompressor], and depends only on the arguments
// of Fill.
type Filler interface {
	// Fill compresses as much of src as fits in dst. It returns the size of the output, and how
	// many bytes it has taken from src. If src does not shrink, taken may be 0.
	Fill(dst, src []byte) (size, taken int, err error)
	// Close frees the memory that Go does not manage.
	Close()
}

// NewFiller returns a filler for one goroutine, or nil if the codec has none.
func (c *Codec) NewFiller() (Filler, error) {
	switch {
	case c.Name == "lz4" && !c.Portable && c.HC && hasLZ4Filler():
		return newLZ4Filler(c.Level), nil
	case c.Name == "xz" && !c.Portable && microLZMA.load() == nil:
		return newLZMAFiller(&c.Settings)
	}
	return nil, nil
}

var (
	lz4StateSize dl.Proc // int (void)
	lz4Fill      dl.Proc // int (void *state, const char *src, char *dst, int *srcSize, int dstSize, int level)

	// lz4Filling is loaded apart from [liblz4], so that a library without these functions is still usable.
	lz4Filling = library{name: "liblz4", major: "1", symbols: []dl.Symbol{
		{Name: "LZ4_sizeofStateHC", Proc: &lz4StateSize},
		{Name: "LZ4_compress_HC_destSize", Proc: &lz4Fill},
	}}
)

// hasLZ4Filler reports whether liblz4 is 1.9.3 or later. Earlier versions can fill a block wrongly.
func hasLZ4Filler() bool { return uint32(lz4Version.Call()) >= 10903 && lz4Filling.load() == nil }

type lz4Filler struct {
	nopCloser
	state []uint64 // The library needs its state aligned to 8 bytes.
	level int
}

func newLZ4Filler(level int) lz4Filler {
	return lz4Filler{state: make([]uint64, uint32(lz4StateSize.Call())/8+1), level: level}
}

func (f lz4Filler) Fill(dst, src []byte) (size, taken int, err error) {
	if len(src) == 0 {
		return 0, 0, errEmptyInput
	}
	length := new(int32(len(src))) // The library replaces this with the number of bytes that it has taken.
	n := int32(lz4Fill.Call(uintptr(unsafe.Pointer(&f.state[0])),
		uintptr(unsafe.Pointer(&src[0])), uintptr(unsafe.Pointer(&dst[0])),
		uintptr(unsafe.Pointer(length)), uintptr(len(dst)), uintptr(f.level)))
	if n <= 0 {
		return 0, 0, nil
	}
	return int(n), int(*length), nil
}
