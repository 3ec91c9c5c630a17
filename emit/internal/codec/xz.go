package codec

import (
	"bytes"
	"errors"
	"fmt"
	"math/bits"
	"runtime"
	"slices"
	"strings"
	"unsafe"

	"github.com/ulikunitz/xz"
)

var (
	lzmaVersion proc // uint32_t (void)
	lzmaPreset  proc // lzma_bool (lzma_options_lzma *, uint32_t preset); true on failure
	lzmaEncoder proc // lzma_ret (lzma_stream *, const lzma_filter *, lzma_check)
	lzmaCode    proc // lzma_ret (lzma_stream *, lzma_action)
	lzmaEnd     proc // void (lzma_stream *)

	liblzma = library{name: "liblzma", major: "5", pkg: "liblzma5", version: &lzmaVersion, places: [3]uint32{1e7, 1e4, 10}, symbols: []symbol{
		{"lzma_version_number", &lzmaVersion},
		{"lzma_lzma_preset", &lzmaPreset},
		{"lzma_stream_encoder", &lzmaEncoder},
		{"lzma_code", &lzmaCode},
		{"lzma_end", &lzmaEnd},
	}}
)

const (
	lzmaOK        = 0
	lzmaStreamEnd = 1
	lzmaFinish    = 3
	lzmaCRC32     = 1 // the one check that the kernel knows
	lzma2Filter   = 0x21
	lzmaNoFilter  = ^uint64(0)
	firstBCJ      = 4 // the id of BCJFilters[0]
)

// BCJFilters are in the order of their ids in xz, and of their bits in squashfs.
var BCJFilters = []string{"x86", "powerpc", "ia64", "arm", "armthumb", "sparc", "arm64", "riscv"}

func (c *Codec) completeXZ() error {
	for _, name := range c.BCJ {
		if !slices.Contains(BCJFilters, name) {
			return fmt.Errorf("unknown BCJ filter %q; there are %s", name, strings.Join(BCJFilters, ", "))
		}
	}
	if c.Stream {
		c.Block = 8 << 20
	}
	most := max(c.Block, 8<<10)
	if c.DictSize == 0 {
		c.DictSize = most
	}
	if odd := c.DictSize >> bits.TrailingZeros(uint(c.DictSize)); odd != 1 && odd != 3 || c.DictSize < 8<<10 || c.DictSize > most {
		return fmt.Errorf("the dictionary size %d is not 2^n or 2^n+2^(n+1) between 8K and the block size", c.DictSize)
	}
	return nil
}

// lzmaStream is lzma_stream. liblzma moves the pointers past the end of their
// buffers, so the collector must not take them for pointers.
type lzmaStream struct {
	nextIn, availIn, totalIn    uintptr
	nextOut, availOut, totalOut uintptr
	_                           [11]uintptr
}

// lzmaOptions is lzma_options_lzma.
type lzmaOptions struct {
	dictSize uint32
	_        [27]uint32
}

type lzmaFilter struct {
	id      uint64
	options *lzmaOptions
}

type nativeXZ struct {
	stream *lzmaStream    // kept between blocks, and with it liblzma's tables
	chains [][]lzmaFilter // the smallest result wins
	spare  []byte
	pins   runtime.Pinner
}

func newNativeXZ(s *Settings) (Compressor, error) {
	c, options := &nativeXZ{stream: new(lzmaStream)}, new(lzmaOptions)
	if uint8(lzmaPreset.call(uintptr(unsafe.Pointer(options)), uintptr(s.Level))) != 0 {
		return nil, fmt.Errorf("liblzma has no preset %d", s.Level)
	}
	options.dictSize = uint32(s.DictSize)
	c.pins.Pin(options)
	c.pins.Pin(c.stream)
	c.chains = [][]lzmaFilter{{{lzma2Filter, options}, {id: lzmaNoFilter}}}
	for _, name := range s.BCJ {
		chain := slices.Concat([]lzmaFilter{{id: uint64(firstBCJ + slices.Index(BCJFilters, name))}}, c.chains[0])
		if c.chains = append(c.chains, chain); c.begin(chain) != nil {
			c.Close()
			return nil, fmt.Errorf("this liblzma is too old for the BCJ filter %s", name)
		}
	}
	return c, nil
}

func (c *nativeXZ) begin(chain []lzmaFilter) error {
	if ret := uint32(lzmaEncoder.call(uintptr(unsafe.Pointer(c.stream)), uintptr(unsafe.Pointer(&chain[0])), lzmaCRC32)); ret != lzmaOK {
		return fmt.Errorf("liblzma: error %d", ret)
	}
	return nil
}

func (c *nativeXZ) Compress(dst, src []byte) ([]byte, error) {
	best, err := c.run(c.chains[0], dst, src)
	for _, chain := range c.chains[1:] {
		if err != nil {
			break
		}
		if c.spare, err = c.run(chain, slices.Grow(c.spare[:0], Bound(len(src))), src); len(c.spare) < len(best) {
			best = append(best[:0], c.spare...)
		}
	}
	return best, err
}

func (c *nativeXZ) run(chain []lzmaFilter, dst, src []byte) ([]byte, error) {
	if err := c.begin(chain); err != nil {
		return nil, err
	}
	dst = dst[:cap(dst)]
	var pins runtime.Pinner
	defer pins.Unpin()
	pins.Pin(&src[0])
	pins.Pin(&dst[0])
	c.stream.nextIn, c.stream.availIn = uintptr(unsafe.Pointer(&src[0])), uintptr(len(src))
	c.stream.nextOut, c.stream.availOut = uintptr(unsafe.Pointer(&dst[0])), uintptr(len(dst))
	for {
		switch ret := uint32(lzmaCode.call(uintptr(unsafe.Pointer(c.stream)), lzmaFinish)); ret {
		case lzmaOK:
		case lzmaStreamEnd:
			return dst[:c.stream.totalOut], nil
		default:
			return nil, fmt.Errorf("liblzma: error %d", ret)
		}
	}
}

func (c *nativeXZ) Close() {
	lzmaEnd.call(uintptr(unsafe.Pointer(c.stream)))
	c.pins.Unpin()
}

type portableXZ struct {
	goMemory
	config xz.WriterConfig
}

func newXZ(s *Settings) (Compressor, error) {
	return portableXZ{config: xz.WriterConfig{DictCap: s.DictSize, CheckSum: xz.CRC32}}, nil
}

func (c portableXZ) Compress(dst, src []byte) ([]byte, error) {
	out := bytes.NewBuffer(dst[:0])
	w, err := c.config.NewWriter(out)
	if err != nil {
		return nil, err
	}
	_, err = w.Write(src)
	err = errors.Join(err, w.Close())
	return out.Bytes(), err
}
