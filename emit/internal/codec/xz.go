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
	"github.com/ulikunitz/xz/lzma"

	"mogrify/emit/internal/dl"
)

var (
	lzmaVersion dl.Proc // uint32_t (void)
	lzmaPreset  dl.Proc // lzma_bool (lzma_options_lzma *, uint32_t preset); true on failure
	lzmaEncoder dl.Proc // lzma_ret (lzma_stream *, const lzma_filter *, lzma_check)
	lzmaCode    dl.Proc // lzma_ret (lzma_stream *, lzma_action)
	lzmaEnd     dl.Proc // void (lzma_stream *)

	lzmaDecoder      dl.Proc // lzma_ret (lzma_stream *, uint64_t memlimit, uint32_t flags)
	lzmaAloneDecoder dl.Proc // lzma_ret (lzma_stream *, uint64_t memlimit)
	lzmaMemoryUsage  dl.Proc // uint64_t (const lzma_stream *)

	liblzma = library{
		name: "liblzma", major: "5", pkg: "liblzma5",
		version: &lzmaVersion, places: [3]uint32{1e7, 1e4, 10},
		symbols: []dl.Symbol{
			{Name: "lzma_version_number", Proc: &lzmaVersion},
			{Name: "lzma_lzma_preset", Proc: &lzmaPreset},
			{Name: "lzma_stream_encoder", Proc: &lzmaEncoder},
			{Name: "lzma_code", Proc: &lzmaCode},
			{Name: "lzma_end", Proc: &lzmaEnd},
			{Name: "lzma_stream_decoder", Proc: &lzmaDecoder},
			{Name: "lzma_alone_decoder", Proc: &lzmaAloneDecoder},
			{Name: "lzma_memusage", Proc: &lzmaMemoryUsage},
		},
	}
)

// These values are from liblzma's headers.
const (
	lzmaOK        = 0
	lzmaStreamEnd = 1
	lzmaFinish    = 3
	lzmaCRC32     = 1 // the only check that the kernel supports
	lzmaExtreme   = 1 << 31
	lzma2Filter   = 0x21
	lzmaNoFilter  = ^uint64(0) // LZMA_VLI_UNKNOWN, which ends a chain of filters
	firstBCJ      = 4          // the id of BCJFilters[0]
)

// BCJFilters are xz's branch/call/jump filters, each of which makes one kind of machine code compress
// better. They are in the order of their ids in xz, and of their bits in squashfs.
var BCJFilters = []string{"x86", "powerpc", "ia64", "arm", "armthumb", "sparc", "arm64", "riscv"}

// completeXZ checks the settings of xz and fills in their defaults.
func (c *Codec) completeXZ() error {
	for _, name := range c.BCJ {
		if !slices.Contains(BCJFilters, name) {
			return fmt.Errorf("unknown BCJ filter %q; there are %s", name, strings.Join(BCJFilters, ", "))
		}
	}
	if m := c.Model; m != nil && (m.LC+m.LP > 4 || m.PB > 4) {
		return errors.New("lc plus lp must be at most 4, and pb must be at most 4")
	}
	if c.Stream {
		c.Block = 8 << 20 // This sets the default and the limit of the dictionary's size.
	}
	if c.DictSize == 0 {
		c.DictSize = max(c.Block, minDictSize)
	}
	if !IsDictSize(c.DictSize, c.Block) {
		return fmt.Errorf("the dictionary size %d is not 2^n or 2^n+2^(n+1) between 8K and the block size", c.DictSize)
	}
	return nil
}

const minDictSize = 8 << 10

// IsDictSize reports whether size is a valid size of the xz dictionary for the given block size.
func IsDictSize(size, block int) bool {
	odd := size >> bits.TrailingZeros(uint(size)) // The size must be a power of two, or three times one.
	return (odd == 1 || odd == 3) && size >= minDictSize && size <= max(block, minDictSize)
}

// XZHeadSize is how many bytes [XZFilter] needs.
const XZHeadSize = 40

// XZFilter returns the BCJ filter of the xz stream that starts with head, or "".
func XZFilter(head []byte) string {
	// The first block's header follows the stream's header, and starts with a size byte and a flags byte.
	if len(head) < xzHeaderSize+2 {
		return ""
	}
	rest := xzFilters(head[xzHeaderSize:])
	if len(rest) == 0 || rest[0] < firstBCJ || int(rest[0]) >= firstBCJ+len(BCJFilters) {
		return ""
	}
	return BCJFilters[rest[0]-firstBCJ]
}

// lzmaStream is lzma_stream. liblzma moves the pointers past the end of their buffers, so they are
// uintptrs, which the garbage collector ignores.
type lzmaStream struct {
	nextIn, availIn, totalIn    uintptr
	nextOut, availOut, totalOut uintptr
	_                           [11]uintptr
}

// lzmaOptions is lzma_options_lzma.
type lzmaOptions struct {
	dictSize                        uint32
	_                               [4]uint32
	lc, lp, pb                      uint32
	mode, niceLength, finder, depth uint32
	_                               [16]uint32
}

// lzmaFilter is lzma_filter.
type lzmaFilter struct {
	id      uint64
	options *lzmaOptions
}

type nativeXZ struct {
	stream *lzmaStream    // It is reused, so that liblzma keeps its tables allocated.
	chains [][]lzmaFilter // Each chain of filters is tried, and the smallest result wins.
	spare  []byte         // the output of the chain that is being tried
	pins   runtime.Pinner
}

func newLZMAOptions(s *Settings) (*lzmaOptions, error) {
	options := new(lzmaOptions)
	preset := uintptr(s.Level)
	if s.Fastest {
		preset = 0
	}
	if s.Extreme {
		preset |= lzmaExtreme
	}
	if uint8(lzmaPreset.Call(uintptr(unsafe.Pointer(options)), preset)) != 0 {
		return nil, fmt.Errorf("liblzma has no preset %d", s.Level)
	}
	options.dictSize = uint32(s.DictSize)
	if m := s.Model; m != nil {
		options.lc = uint32(m.LC)
		options.lp = uint32(m.LP)
		options.pb = uint32(m.PB)
	}
	if s.Adaptive {
		options.adapt(s.effort)
	}
	return options, nil
}

// adapt changes the preset's options to those of an [effort]. Do not lower niceLength or depth further.
// Lower values make an image of Python's library 1.0% larger, although an image of a Debian root does not grow.
func (o *lzmaOptions) adapt(e effort) {
	const fastMode, hashChain4 = 1, 4
	switch e {
	case shortEffort:
		o.niceLength = 32
		o.depth = 16
	case quickEffort:
		o.mode = fastMode
		o.finder = hashChain4
		o.niceLength = 273 // the longest match that LZMA has
		o.depth = 48
	case fullEffort:
		o.pb = 0 // This effort is for text, which has no alignment for the position bits to model.
	}
}

func newNativeXZ(s *Settings) (Compressor, error) {
	options, err := newLZMAOptions(s)
	if err != nil {
		return nil, err
	}
	c := &nativeXZ{stream: new(lzmaStream)}
	c.pins.Pin(options)
	c.pins.Pin(c.stream)
	c.chains = [][]lzmaFilter{{{lzma2Filter, options}, {id: lzmaNoFilter}}}
	for _, name := range s.BCJ {
		bcj := lzmaFilter{id: uint64(firstBCJ + slices.Index(BCJFilters, name))}
		chain := slices.Concat([]lzmaFilter{bcj}, c.chains[0])
		c.chains = append(c.chains, chain)
		if c.initEncoder(chain) != nil {
			c.Close()
			return nil, fmt.Errorf("this liblzma is too old for the BCJ filter %s", name)
		}
	}
	return c, nil
}

func (c *nativeXZ) initEncoder(chain []lzmaFilter) error {
	ret := uint32(lzmaEncoder.Call(uintptr(unsafe.Pointer(c.stream)), uintptr(unsafe.Pointer(&chain[0])), lzmaCRC32))
	if ret != lzmaOK {
		return fmt.Errorf("liblzma: error %d", ret)
	}
	return nil
}

func (c *nativeXZ) Compress(dst, src []byte) ([]byte, error) {
	if len(src) == 0 {
		return nil, errEmptyInput
	}
	best, err := c.encode(c.chains[0], dst, src)
	for _, chain := range c.chains[1:] {
		if err != nil {
			break
		}
		c.spare, err = c.encode(chain, slices.Grow(c.spare[:0], Bound(len(src))), src)
		if len(c.spare) < len(best) {
			best = append(best[:0], c.spare...)
		}
	}
	return best, err
}

func (c *nativeXZ) encode(chain []lzmaFilter, dst, src []byte) ([]byte, error) {
	if err := c.initEncoder(chain); err != nil {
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
		switch ret := uint32(lzmaCode.Call(uintptr(unsafe.Pointer(c.stream)), lzmaFinish)); ret {
		case lzmaOK: // The stream is not complete yet.
		case lzmaStreamEnd:
			return dst[:c.stream.totalOut], nil
		default:
			return nil, fmt.Errorf("liblzma: error %d", ret)
		}
	}
}

func (c *nativeXZ) Close() {
	lzmaEnd.Call(uintptr(unsafe.Pointer(c.stream)))
	c.pins.Unpin()
}

type portableXZ struct {
	nopCloser
	config xz.WriterConfig
}

// splitsXZBlocks reports whether the portable xz must start a new xz block after each dictionary's
// worth of input. The Go library copies an incompressible chunk of up to 64 KiB out of its
// dictionary, and silently writes corrupt output if the dictionary is too small.
func (s *Settings) splitsXZBlocks() bool {
	return s.Name == "xz" && s.Portable && s.DictSize < min(s.Block, 128<<10)
}

func newPortableXZ(s *Settings) (Compressor, error) {
	config := xz.WriterConfig{DictCap: s.DictSize, CheckSum: xz.CRC32}
	if s.splitsXZBlocks() {
		config.BlockSize = int64(s.DictSize)
	}
	if m := s.Model; m != nil {
		config.Properties = &lzma.Properties{LC: m.LC, LP: m.LP, PB: m.PB}
	}
	return portableXZ{config: config}, nil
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
