package codec

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"runtime"
	"sync"
	"unsafe"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"

	"mogrify/emit/internal/dl"
)

var (
	isalInit    dl.Proc // void (struct inflate_state *)
	isalInflate dl.Proc // int (struct inflate_state *)

	libisal = library{name: "libisal", major: "2", pkg: "libisal2", symbols: []dl.Symbol{
		{Name: "isal_inflate_init", Proc: &isalInit},
		{Name: "isal_inflate", Proc: &isalInflate},
	}}
)

// inflateState is struct inflate_state of ISA-L's igzip_lib.h. The library moves the pointers past
// the end of their buffers, so they are uintptrs, which the garbage collector ignores.
type inflateState struct {
	nextOut            uintptr
	availOut, totalOut uint32
	nextIn             uintptr
	readIn             uint64 // input that was taken but not yet decoded, lowest bit first
	availIn            uint32
	readInLength       int32       // in bits
	_                  [21120]byte // the Huffman tables
	blockState         uint32
	_                  [72 << 10]byte // ISA-L 2.30 uses 65 KiB of this.
}

const isalBlockFinish = 5 // the blockState once the last block has been written out

var inflateStates = sync.Pool{New: func() any { return new(inflateState) }}

// openGzip reads one member, with ISA-L if the system has it.
func openGzip(r *bufio.Reader) (io.ReadCloser, error) {
	member, err := openPortableGzip(r) // This reads the header, and nothing after it.
	if err != nil || libisal.load() != nil {
		return member, err
	}
	state, _ := inflateStates.Get().(*inflateState)
	isalInit.Call(uintptr(unsafe.Pointer(state)))
	return &nativeGzipReader{r: r, state: state}, nil
}

func openPortableGzip(r *bufio.Reader) (io.ReadCloser, error) {
	member, err := gzip.NewReader(r)
	if err != nil {
		return nil, err
	}
	member.Multistream(false) // Otherwise it would refuse the zeros that bsdtar pads with.
	return member, nil
}

// A nativeGzipReader reads what follows the header of a member. ISA-L only inflates. The checksum
// is computed in Go, so a bug in the library cannot silently corrupt the content.
type nativeGzipReader struct {
	r         *bufio.Reader
	state     *inflateState
	consumed  int64 // bytes of input
	crc, size uint32
	err       error // Every later Read returns this error.
}

func (g *nativeGzipReader) Read(p []byte) (n int, _ error) {
	const maxRead = 1 << 30 // ISA-L counts in 32 bits.
	for n == 0 && len(p) > 0 && g.err == nil {
		n, g.err = g.inflate(p[:min(len(p), maxRead)])
		g.crc = crc32.Update(g.crc, crc32.IEEETable, p[:n])
		g.size += uint32(n)
		if g.err == nil && g.state.blockState == isalBlockFinish {
			g.err = g.checkTrailer()
		}
	}
	return n, g.err
}

// inflate passes the buffered input to the library once.
func (g *nativeGzipReader) inflate(out []byte) (int, error) {
	in, err := g.r.Peek(max(g.r.Buffered(), 1))
	if err != nil && !errors.Is(err, io.EOF) { // The library may still hold output at the end of the input.
		return 0, err
	}
	var pins runtime.Pinner
	defer pins.Unpin()
	pins.Pin(unsafe.SliceData(in))
	pins.Pin(&out[0])
	s := g.state
	s.nextIn, s.availIn = uintptr(unsafe.Pointer(unsafe.SliceData(in))), uint32(len(in))
	s.nextOut, s.availOut = uintptr(unsafe.Pointer(&out[0])), uint32(len(out))
	status := int32(isalInflate.Call(uintptr(unsafe.Pointer(s))))
	taken := len(in) - int(s.availIn)
	produced := len(out) - int(s.availOut)
	if status != 0 || taken < 0 || produced < 0 {
		return 0, flate.CorruptInputError(g.consumed + int64(max(taken, 0)))
	}
	_, _ = g.r.Discard(taken) // This cannot fail, since the bytes are buffered.
	g.consumed += int64(taken)
	switch {
	case taken > 0 || produced > 0 || s.blockState == isalBlockFinish:
		return produced, nil
	case len(in) == 0:
		return 0, io.ErrUnexpectedEOF
	}
	return 0, flate.CorruptInputError(g.consumed)
}

// checkTrailer returns [io.EOF] if the member's checksum and size are right. The library reads up
// to eight bytes past the last block, so the start of the trailer comes from its bit buffer.
func (g *nativeGzipReader) checkTrailer() error {
	var trailer [8]byte
	bits := min(max(g.state.readInLength, 0), 64)
	// The trailer starts at a byte boundary, so the bits before that boundary are dropped.
	binary.LittleEndian.PutUint64(trailer[:], g.state.readIn>>(bits%8))
	_, err := io.ReadFull(g.r, trailer[bits/8:])
	switch {
	case errors.Is(err, io.EOF):
		return io.ErrUnexpectedEOF
	case err != nil:
		return err
	case binary.LittleEndian.Uint32(trailer[:]) != g.crc || binary.LittleEndian.Uint32(trailer[4:]) != g.size:
		return gzip.ErrChecksum
	}
	return io.EOF
}

func (g *nativeGzipReader) Close() error {
	if g.state != nil {
		inflateStates.Put(g.state)
	}
	g.state, g.err = nil, io.ErrClosedPipe
	return nil
}
