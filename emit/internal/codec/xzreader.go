package codec

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"runtime"
	"unsafe"

	"github.com/ulikunitz/xz"
	"github.com/ulikunitz/xz/lzma"

	"mogrify/emit/internal/dl"
)

// openXZ returns a reader for one xz stream. It uses liblzma if that library loads without an error.
func openXZ(r *bufio.Reader) (io.ReadCloser, error) {
	if liblzma.load() == nil {
		return newLZMAReader(r, lzmaDecoder)
	}
	return openPortableXZ(r)
}

// openPortableXZ decodes in Go. The frameReader stops the decoder at the end of the stream. While xzFrames reads the
// block headers, it reserves memory for the decoder's dictionary. The windowReader releases that reservation.
func openPortableXZ(r *bufio.Reader) (io.ReadCloser, error) {
	frames := newXZFrames(r)
	// DictCap is only a lower limit. The decoder allocates the dictionary that each block asks for.
	stream, err := xz.ReaderConfig{DictCap: lzma.MinDictCap}.NewReader(&frameReader{r: r, measure: frames.measure})
	return windowReader{io.NopCloser(portableXZReader{stream}), &frames.window}, err
}

// A portableXZReader adds a hint to the errors of the Go decoder, which has no BCJ filters.
type portableXZReader struct{ io.Reader }

func (r portableXZReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("%w; if it has a BCJ filter, that needs the package %s "+
			"and a build without the tag portable", err, liblzma.pkg)
	}
	return n, err
}

// openLZMA is like openXZ, but reads the older .lzma format, which liblzma calls "alone".
func openLZMA(r *bufio.Reader) (io.ReadCloser, error) {
	if liblzma.load() == nil {
		return newLZMAReader(r, lzmaAloneDecoder)
	}
	return openPortableLZMA(r)
}

func openPortableLZMA(r *bufio.Reader) (io.ReadCloser, error) {
	header, _ := r.Peek(lzma.HeaderLen)
	if len(header) < lzma.HeaderLen {
		return nil, errCutShort
	}
	// The header is a properties byte and then these two sizes.
	dictionarySize := binary.LittleEndian.Uint32(header[1:])
	plainSize := binary.LittleEndian.Uint64(header[5:])
	dictionary := new(windowReservation)
	if err := dictionary.reserve(min(uint64(dictionarySize), plainSize)); err != nil {
		return nil, err
	}
	stream, err := lzma.NewReader(r)
	if err != nil {
		dictionary.release()
		return nil, err
	}
	return windowReader{io.NopCloser(stream), dictionary}, nil
}

// An lzmaReader decompresses an xz or lzma stream with liblzma. It peeks at its input, and consumes
// only the bytes that the library has used.
type lzmaReader struct {
	r      *bufio.Reader
	stream *lzmaStream
	pin    runtime.Pinner // keeps stream at a fixed address for the library until Close
	ended  bool
}

func newLZMAReader(r *bufio.Reader, initDecoder dl.Proc) (io.ReadCloser, error) {
	l := &lzmaReader{r: r, stream: new(lzmaStream)}
	l.pin.Pin(l.stream)
	const noFlags = 0
	if uint32(initDecoder.Call(uintptr(unsafe.Pointer(l.stream)), maxWindow, noFlags)) != lzmaOK {
		return nil, errors.Join(errNoMemory, l.Close())
	}
	return l, nil
}

func (l *lzmaReader) Read(p []byte) (int, error) {
	if l.ended {
		return 0, io.EOF
	}
	in, err := l.r.Peek(max(l.r.Buffered(), 1))
	if len(p) == 0 || err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	var pins runtime.Pinner
	defer pins.Unpin()
	pins.Pin(unsafe.SliceData(in))
	pins.Pin(&p[0])
	s := l.stream
	s.nextIn, s.availIn = uintptr(unsafe.Pointer(unsafe.SliceData(in))), uintptr(len(in))
	s.nextOut, s.availOut = uintptr(unsafe.Pointer(&p[0])), uintptr(len(p))
	const (
		run        = 0  // LZMA_RUN
		noMemory   = 5  // LZMA_MEM_ERROR
		overLimit  = 6  // LZMA_MEMLIMIT_ERROR
		noProgress = 10 // LZMA_BUF_ERROR
	)
	ret := uint32(lzmaCode.Call(uintptr(unsafe.Pointer(s)), run))
	_, _ = l.r.Discard(len(in) - int(s.availIn)) // This cannot fail, since the bytes are buffered.
	n := len(p) - int(s.availOut)
	switch ret {
	case lzmaOK:
		return n, nil
	case lzmaStreamEnd:
		l.ended = true
		return n, nil
	case noMemory, overLimit:
		return n, &windowError{uint64(lzmaMemoryUsage.Call(uintptr(unsafe.Pointer(s))))}
	case noProgress:
		return n, errCutShort
	}
	return n, fmt.Errorf("liblzma: error %d", ret)
}

func (l *lzmaReader) Close() error {
	lzmaEnd.Call(uintptr(unsafe.Pointer(l.stream)))
	l.pin.Unpin()
	return nil
}
