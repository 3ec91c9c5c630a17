package codec

import (
	"fmt"
	"io"
	"runtime"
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

	libzstd = library{name: "libzstd", major: "1", pkg: "libzstd1", version: &zstdVersion, places: [3]uint32{1e4, 100, 1}, symbols: []dl.Symbol{
		{Name: "ZSTD_versionNumber", Proc: &zstdVersion},
		{Name: "ZSTD_createCCtx", Proc: &zstdCreate},
		{Name: "ZSTD_freeCCtx", Proc: &zstdFree},
		{Name: "ZSTD_isError", Proc: &zstdIsError},
		{Name: "ZSTD_CCtx_setParameter", Proc: &zstdSetParameter},
		{Name: "ZSTD_compress2", Proc: &zstdCompress},
		{Name: "ZSTD_compressStream2", Proc: &zstdStream},
	}}
)

// Values of ZSTD_cParameter and ZSTD_EndDirective.
const (
	zstdLevel    = 100
	zstdChecksum = 201
	zstdWorkers  = 400

	zstdContinue = 0
	zstdEnd      = 2
)

func zstdResult(result uintptr) (int, error) {
	if uint32(zstdIsError.Call(result)) != 0 {
		return 0, fmt.Errorf("libzstd: error %d", -int(result))
	}
	return int(result), nil
}

type nativeZstd uintptr

func newZstdContext(level int) (nativeZstd, error) {
	c := zstdCreate.Call()
	if c == 0 {
		return 0, errNoMemory
	}
	_, err := zstdResult(zstdSetParameter.Call(c, zstdLevel, uintptr(level)))
	return nativeZstd(c), err
}

func newNativeZstd(s *Settings) (Compressor, error) { return newZstdContext(s.Level) }

func (c nativeZstd) Compress(dst, src []byte) ([]byte, error) {
	dst = dst[:cap(dst)]
	n, err := zstdResult(zstdCompress.Call(uintptr(c), uintptr(unsafe.Pointer(&dst[0])), uintptr(len(dst)), uintptr(unsafe.Pointer(&src[0])), uintptr(len(src))))
	return dst[:n], err
}

func (c nativeZstd) Close() { zstdFree.Call(uintptr(c)) }

type portableZstd struct {
	goMemory
	encoder *zstd.Encoder
}

func newZstd(s *Settings) (Compressor, error) {
	// The kernel's window is the block size, or 8 KiB for metadata.
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.EncoderLevelFromZstd(s.Level)), zstd.WithEncoderConcurrency(1),
		zstd.WithWindowSize(max(s.Block, 8<<10)), zstd.WithEncoderCRC(false), zstd.WithSingleSegment(true), zstd.WithLowerEncoderMem(true))
	return portableZstd{encoder: encoder}, err
}

func (c portableZstd) Compress(dst, src []byte) ([]byte, error) {
	return c.encoder.EncodeAll(src, dst[:0]), nil
}

// newZstdWriter leaves the parallel work to the library, which alone can keep
// it within one frame. Both give the same bytes for any number of workers.
func (c *Codec) newZstdWriter(w io.Writer, jobs int) (io.WriteCloser, error) {
	if c.Portable {
		return zstd.NewWriter(w, zstd.WithEncoderLevel(zstd.EncoderLevelFromZstd(c.Level)),
			zstd.WithEncoderConcurrency(max(jobs, 2)), zstd.WithConcurrentBlocks(true))
	}
	context, err := newZstdContext(c.Level)
	if err != nil {
		return nil, err
	}
	zstdSetParameter.Call(uintptr(context), zstdChecksum, 1)
	zstdSetParameter.Call(uintptr(context), zstdWorkers, uintptr(jobs)) // fails, harmlessly, in a library without threads
	return &zstdWriter{context: context, w: w, buf: make([]byte, 1<<18)}, nil
}

type zstdWriter struct {
	context nativeZstd
	w       io.Writer
	buf     []byte
}

// zstdBuffer is both ZSTD_inBuffer and ZSTD_outBuffer.
type zstdBuffer struct {
	data      *byte
	size, pos uintptr
}

func (z *zstdWriter) Write(p []byte) (int, error) { return len(p), z.feed(p, zstdContinue) }

func (z *zstdWriter) Close() error {
	defer z.context.Close()
	return z.feed(nil, zstdEnd)
}

func (z *zstdWriter) feed(p []byte, directive uintptr) error {
	in := &zstdBuffer{data: unsafe.SliceData(p), size: uintptr(len(p))}
	var pins runtime.Pinner
	defer pins.Unpin()
	pins.Pin(in.data)
	pins.Pin(&z.buf[0])
	for {
		out := &zstdBuffer{data: &z.buf[0], size: uintptr(len(z.buf))}
		left, err := zstdResult(zstdStream.Call(uintptr(z.context), uintptr(unsafe.Pointer(out)), uintptr(unsafe.Pointer(in)), directive))
		if err == nil && out.pos > 0 {
			_, err = z.w.Write(z.buf[:out.pos])
		}
		if err != nil || in.pos == in.size && (directive == zstdContinue || left == 0) {
			return err
		}
	}
}
