package codec

import (
	"bytes"
	"errors"
	"math/bits"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/zstd"
)

// bareDeflate writes raw DEFLATE, with no zlib or gzip header. Its first byte is never zero,
// because EROFS pads a cluster with leading zeros.
type bareDeflate struct{ Compressor }

func newBareDeflate(s *Settings) (Compressor, error) {
	if s.Portable {
		w, err := flate.NewWriter(nil, min(s.Level, flate.BestCompression))
		return bareDeflate{portableFlate{w: w}}, err
	}
	context := deflateAlloc.Call(uintptr(s.Level))
	if context == 0 {
		return nil, errNoMemory
	}
	return bareDeflate{nativeDeflate{context, deflateRaw}}, nil
}

func (c bareDeflate) Compress(dst, src []byte) ([]byte, error) {
	out, err := c.Compressor.Compress(dst, src)
	if err == nil && out[0] == 0 {
		// Only a stored block can start with a zero byte. The five bits after its header are
		// padding, so one of them can be set.
		out[0] = 1 << 3
	}
	return out, err
}

// portableFlate writes a complete raw DEFLATE stream for each block, in Go.
type portableFlate struct {
	nopCloser
	w *flate.Writer
}

func (c portableFlate) Compress(dst, src []byte) ([]byte, error) {
	out := bytes.NewBuffer(dst[:0])
	c.w.Reset(out)
	_, err := c.w.Write(src)
	err = errors.Join(err, c.w.Close())
	return out.Bytes(), err
}

// newWindowedZstd returns a compressor whose frames have a window of at most the block size,
// however much data they hold.
func newWindowedZstd(s *Settings) (Compressor, error) {
	const windowLog = 101 // a ZSTD_cParameter
	c, err := newZstdContext(s)
	if err == nil {
		blockLog := bits.TrailingZeros(uint(s.Block))
		_, err = zstdResult(zstdSetParameter.Call(uintptr(c), windowLog, uintptr(blockLog)))
	}
	return c, err
}

// newPortableWindowedZstd is [newWindowedZstd] in Go. It avoids frames of a single segment, whose window is
// as large as their content.
func newPortableWindowedZstd(s *Settings) (Compressor, error) {
	encoder, err := zstd.NewWriter(nil,
		zstd.WithEncoderLevel(zstd.EncoderLevelFromZstd(s.Level)),
		zstd.WithEncoderConcurrency(1),
		zstd.WithWindowSize(s.Block),
		zstd.WithEncoderCRC(false),
		zstd.WithSingleSegment(false),
		zstd.WithLowerEncoderMem(true))
	return portableZstd{encoder: encoder}, err
}

// NewBareCompressor returns a compressor for the clusters of EROFS. It writes an LZ4 block, a zstd
// frame, MicroLZMA or raw DEFLATE, none of which starts with a zero byte. No match reaches further
// back than the block size of the settings, or than DEFLATE's 32 KiB.
func (c *Codec) NewBareCompressor() (Compressor, error) {
	switch {
	case c.Name == "gzip":
		return newBareDeflate(&c.Settings)
	case c.Name == "xz":
		return newPortableMicroLZMA(&c.Settings), nil
	case c.Name == "zstd" && !c.Portable:
		return newWindowedZstd(&c.Settings)
	case c.Name == "zstd":
		return newPortableWindowedZstd(&c.Settings)
	}
	return c.NewCompressor()
}
