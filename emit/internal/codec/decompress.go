package codec

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"unsafe"

	"github.com/anchore/go-lzo"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"

	"mogrify/emit/internal/dl"
)

// A Decompressor decompresses the block src into the start of dst, and returns the decompressed
// size. A block that does not fit in dst is an error. A Decompressor is safe for concurrent use.
type Decompressor func(dst, src []byte) (int, error)

var errDamagedBlock = errors.New("a compressed block is damaged")

// NewDecompressor returns the decompressor for the named codec. The name may also be lzma, which is
// only read. The system's library is used if there is one.
func NewDecompressor(name string) Decompressor {
	decompress := chooseDecompressor(name)
	return func(dst, src []byte) (int, error) {
		if len(dst) == 0 || len(src) == 0 {
			return 0, errDamagedBlock
		}
		n, err := decompress(dst, src)
		if tooLarge, ok := errors.AsType[*windowError](err); ok {
			return 0, fmt.Errorf("a compressed block %w", tooLarge)
		}
		if err != nil && !errors.Is(err, errDamagedBlock) && !errors.Is(err, errNoMemory) {
			return 0, fmt.Errorf("%w: %w", errDamagedBlock, err)
		}
		return n, err
	}
}

func chooseDecompressor(name string) Decompressor {
	switch {
	case name == "gzip" && libdeflate.load() == nil:
		return inflateNative
	case name == "gzip":
		return inflate
	case name == "zstd" && libzstd.load() == nil:
		return unzstdNative
	case name == "zstd":
		return unzstd
	case name == "xz":
		return unxz
	case name == "lzma":
		return unlzma
	case name == "lz4":
		return func(dst, src []byte) (int, error) { return lz4.UncompressBlock(src, dst) }
	case name == "lzo":
		return unlzo
	}
	panic("codec: no decompressor for " + name)
}

// A contextPool keeps the contexts of a C library that are not in use. Unlike a [sync.Pool] it
// never drops a context, since that would leak the context's memory.
type contextPool struct {
	mu   sync.Mutex
	idle []uintptr
}

var inflaters, zstdDecoders contextPool

// get returns an idle context or creates one. It returns 0 if the library is out of memory.
func (s *contextPool) get(create dl.Proc) uintptr {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.idle) == 0 {
		return create.Call()
	}
	context := s.idle[len(s.idle)-1]
	s.idle = s.idle[:len(s.idle)-1]
	return context
}

func (s *contextPool) put(context uintptr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idle = append(s.idle, context)
}

func inflateNative(dst, src []byte) (int, error) {
	context := inflaters.get(inflateAlloc)
	if context == 0 {
		return 0, errNoMemory
	}
	defer inflaters.put(context)
	size := new(uintptr)
	ret := inflateZlib.Call(context, uintptr(unsafe.Pointer(&src[0])), uintptr(len(src)),
		uintptr(unsafe.Pointer(&dst[0])), uintptr(len(dst)), uintptr(unsafe.Pointer(size)))
	if uint32(ret) != 0 {
		return 0, errDamagedBlock
	}
	return int(*size), nil
}

func inflate(dst, src []byte) (int, error) {
	r, err := zlib.NewReader(bytes.NewReader(src))
	if err != nil {
		return 0, err
	}
	return readBlock(dst, r)
}

// readBlock reads r into dst and closes r. It reads to the end of r, so that the checksum is
// verified, and fails if r holds more than dst does.
func readBlock(dst []byte, r io.ReadCloser) (size int, err error) {
	defer r.Close()
	for err == nil && size <= len(dst) {
		rest := dst[size:]
		if len(rest) == 0 {
			rest = make([]byte, 1) // dst is full, so this read finds either the end or a byte too many.
		}
		var n int
		n, err = r.Read(rest)
		size += n
	}
	switch {
	case size > len(dst):
		return 0, errDamagedBlock
	case err == io.EOF:
		return size, nil
	}
	return 0, err
}

func unzstdNative(dst, src []byte) (int, error) {
	context := zstdDecoders.get(zstdCreateDecoder)
	if context == 0 {
		return 0, errNoMemory
	}
	defer zstdDecoders.put(context)
	return zstdResult(zstdDecompress.Call(context, uintptr(unsafe.Pointer(&dst[0])), uintptr(len(dst)),
		uintptr(unsafe.Pointer(&src[0])), uintptr(len(src))))
}

// sharedZstdDecoder returns the one decoder that all goroutines use. With a concurrency of 0, it decodes up
// to GOMAXPROCS blocks at once.
var sharedZstdDecoder = sync.OnceValue(func() *zstd.Decoder {
	// NewReader fails only for bad options.
	decoder, _ := zstd.NewReader(nil, zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderConcurrency(0))
	return decoder
})

func unzstd(dst, src []byte) (int, error) {
	plain, err := sharedZstdDecoder().DecodeAll(src, dst[:0:len(dst)])
	if len(plain) > len(dst) {
		return 0, errDamagedBlock
	}
	return copy(dst, plain), err
}

func unxz(dst, src []byte) (int, error) {
	r, err := openXZ(bufio.NewReader(bytes.NewReader(src)))
	if err != nil {
		return 0, err
	}
	return readBlock(dst, r)
}

// unlzma reads as many bytes as the header states. The stream may also have an end mark, which
// older decoders refuse when the size is known, so the decoder gets a header that says "unknown
// size".
func unlzma(dst, src []byte) (int, error) {
	// The header is a properties byte, the dictionary's size (32 bits) and the decompressed size (64 bits).
	const sizeAt, headerSize = 5, 13
	if len(src) < headerSize || binary.LittleEndian.Uint64(src[sizeAt:]) > uint64(len(dst)) {
		return 0, errDamagedBlock
	}
	header := slices.Concat(src[:sizeAt], bytes.Repeat([]byte{0xff}, headerSize-sizeAt))
	binary.LittleEndian.PutUint32(header[1:], uint32(len(dst))) // The dictionary need not be larger than the block.
	r, err := openLZMA(bufio.NewReader(io.MultiReader(bytes.NewReader(header), bytes.NewReader(src[headerSize:]))))
	if err != nil {
		return 0, err
	}
	defer r.Close()
	return io.ReadFull(r, dst[:binary.LittleEndian.Uint64(src[sizeAt:])])
}

func unlzo(dst, src []byte) (int, error) { return lzo.Decompress(src, dst) }
