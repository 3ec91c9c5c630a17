package codec

import (
	"bytes"
	"errors"
	"math/bits"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/zstd"
)

// bareDeflate is DEFLATE with no frame, and no zero for a first byte.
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
		out[0] = 1 << 3 // a stored block, after whose three bits the byte is padding
	}
	return out, err
}

type portableFlate struct {
	goMemory
	w *flate.Writer
}

func (c portableFlate) Compress(dst, src []byte) ([]byte, error) {
	out := bytes.NewBuffer(dst[:0])
	c.w.Reset(out)
	_, err := c.w.Write(src)
	err = errors.Join(err, c.w.Close())
	return out.Bytes(), err
}

// newWindowedZstd makes frames whose window is at most the block size, however
// much they hold.
func newWindowedZstd(s *Settings) (Compressor, error) {
	const windowLog = 101 // a ZSTD_cParameter
	c, err := newZstdContext(s)
	if err == nil {
		_, err = zstdResult(zstdSetParameter.Call(uintptr(c), windowLog, uintptr(bits.TrailingZeros(uint(s.Block)))))
	}
	return c, err
}

func newPortableWindowedZstd(s *Settings) (Compressor, error) {
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.EncoderLevelFromZstd(s.Level)), zstd.WithEncoderConcurrency(1),
		zstd.WithWindowSize(s.Block), zstd.WithEncoderCRC(false), zstd.WithSingleSegment(false), zstd.WithLowerEncoderMem(true))
	return portableZstd{encoder: encoder}, err
}
