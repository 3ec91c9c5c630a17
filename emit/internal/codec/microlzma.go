package codec

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"unsafe"

	"github.com/ulikunitz/xz/lzma"

	"mogrify/emit/internal/dl"
)

// MicroLZMA is an LZMA stream with no header and no end mark. The first byte of an LZMA stream is
// always zero, so MicroLZMA stores the complement of the properties byte there.

var (
	lzmaMicroEncoder dl.Proc // lzma_ret (lzma_stream *, const lzma_options_lzma *)

	// microLZMA loads the MicroLZMA encoder, which liblzma has had since version 5.4.
	microLZMA = library{name: "liblzma", major: "5", symbols: []dl.Symbol{
		{Name: "lzma_microlzma_encoder", Proc: &lzmaMicroEncoder},
	}}
)

// LacksMicroLZMA reports whether the system's liblzma is too old for MicroLZMA, so that the
// portable codec must write it.
func (c *Codec) LacksMicroLZMA() bool {
	return c.Name == "xz" && !c.Portable && microLZMA.load() != nil
}

// An lzmaFiller is the [Filler] that writes MicroLZMA with liblzma.
type lzmaFiller struct {
	stream  *lzmaStream // It is reused, so that liblzma keeps its tables allocated.
	options *lzmaOptions
	pin     runtime.Pinner // It pins stream until Close is called.
}

func newLZMAFiller(s *Settings) (Filler, error) {
	options, err := newLZMAOptions(s)
	if err != nil {
		return nil, err
	}
	f := &lzmaFiller{stream: new(lzmaStream), options: options}
	f.pin.Pin(f.stream)
	return f, nil
}

func (f *lzmaFiller) Fill(dst, src []byte) (size, taken int, err error) {
	if len(src) == 0 {
		return 0, 0, errEmptyInput
	}
	s := f.stream
	ret := uint32(lzmaMicroEncoder.Call(uintptr(unsafe.Pointer(s)), uintptr(unsafe.Pointer(f.options))))
	if ret != lzmaOK {
		return 0, 0, fmt.Errorf("liblzma: error %d", ret)
	}
	var pins runtime.Pinner
	defer pins.Unpin()
	pins.Pin(&src[0])
	pins.Pin(&dst[0])
	s.nextIn, s.availIn = uintptr(unsafe.Pointer(&src[0])), uintptr(len(src))
	s.nextOut, s.availOut = uintptr(unsafe.Pointer(&dst[0])), uintptr(len(dst))
	if ret := uint32(lzmaCode.Call(uintptr(unsafe.Pointer(s)), lzmaFinish)); ret != lzmaStreamEnd {
		return 0, 0, fmt.Errorf("liblzma: error %d", ret)
	}
	return int(s.totalOut), int(s.totalIn), nil
}

func (f *lzmaFiller) Close() {
	lzmaEnd.Call(uintptr(unsafe.Pointer(f.stream)))
	f.pin.Unpin()
}

type portableMicroLZMA struct {
	nopCloser
	config lzma.WriterConfig
}

func newPortableMicroLZMA(s *Settings) Compressor {
	config := lzma.WriterConfig{DictCap: s.DictSize}
	if m := s.Model; m != nil {
		config.Properties = &lzma.Properties{LC: m.LC, LP: m.LP, PB: m.PB}
	}
	return portableMicroLZMA{config: config}
}

func (c portableMicroLZMA) Compress(dst, src []byte) ([]byte, error) {
	c.config.Size = int64(len(src))
	c.config.DictCap = min(c.config.DictCap, max(len(src), lzma.MinDictCap))
	out := bytes.NewBuffer(dst[:0])
	w, err := c.config.NewWriter(out)
	if err != nil {
		return nil, err
	}
	_, err = w.Write(src)
	if err := errors.Join(err, w.Close()); err != nil {
		return nil, err
	}
	stream := out.Bytes()
	// The header starts with the properties byte. Store that byte's complement in the first byte after
	// the header, and then drop the header.
	stream[lzma.HeaderLen] = ^stream[0]
	return stream[:copy(stream, stream[lzma.HeaderLen:])], nil
}

// expandMicroLZMA fills dst by decompressing src. It restores the header and the first byte, so that any
// LZMA decoder can read the stream. If partial is set, src may decompress to more than dst holds.
func expandMicroLZMA(dst, src []byte, partial bool) error {
	size := uint64(len(dst))
	if partial {
		size = math.MaxUint64 // not known
	}
	// The header is the properties byte, the dictionary's size and the decompressed size. The zero that
	// follows is the first byte of the stream.
	header := binary.LittleEndian.AppendUint32([]byte{^src[0]}, uint32(len(dst)))
	header = append(binary.LittleEndian.AppendUint64(header, size), 0)
	stream := io.MultiReader(bytes.NewReader(header), bytes.NewReader(src[1:]))
	r, err := openLZMA(bufio.NewReaderSize(stream, 32<<10))
	if err != nil {
		return err
	}
	defer r.Close()
	n, err := io.ReadFull(r, dst)
	if err != nil && partial && liblzma.load() != nil {
		// liblzma could not be loaded, so r is the decoder that is written in Go.
		// That decoder works ahead and fails at the missing end mark, but a second read still
		// returns what it has decoded.
		_, err = io.ReadFull(r, dst[n:])
	}
	return err
}
