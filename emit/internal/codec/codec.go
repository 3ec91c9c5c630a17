// Package codec compresses and decompresses. [New] picks the system's library
// or the Go one for a set of [Settings]; the [Codec] then makes compressors for
// the blocks of a filesystem, or for the parts of a stream, which a [Framing]
// joins. [NewDecompressor] and [NewReader] are the way back.
package codec

import (
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"

	"mogrify/emit/internal/dl"
	"mogrify/lexer"
)

// Settings say how to compress. The zero value of a field is its default.
type Settings struct {
	Name     string
	Level    int
	Portable bool // use Go alone
	Stream   bool // for a tar or cpio, and not for blocks
	OneFrame bool // of a stream: the kernel unpacks it, and takes no break within a file
	Members  bool // of a gzip stream: its readers take several members, which are quicker to make
	Block    int  // the size of the largest block
	Adaptive bool // without a Level, choose the effort for each block where that is tuned
	effort   effort

	HC           bool     // lz4
	Acceleration int      // lz4
	BCJ          []string // xz: filters to try, beside none
	DictSize     int      // xz
	Algorithm    string   // lzo

	// The rest change how xz searches and models, and not what a reader needs.
	Extreme bool
	Fastest bool   // preset 0, which Level cannot name
	Model   *Model // nil for liblzma's own
}

// A Model is the context bits of LZMA: literal, literal position and position.
type Model struct{ LC, LP, PB int }

// Key spells out the settings for the cache. Stored caches hold these keys, so
// the text must never change: a new setting adds to it only when it is in use.
func (s *Settings) Key() string {
	key := fmt.Sprintf("{Name:%s Level:%d Portable:%t Stream:%t Block:%d HC:%t Acceleration:%d BCJ:[%s] DictSize:%d Algorithm:%s}",
		s.Name, s.Level, s.Portable, s.Stream, s.Block, s.HC, s.Acceleration, strings.Join(s.BCJ, " "), s.DictSize, s.Algorithm)
	if s.Extreme {
		key += " extreme"
	}
	if s.Members {
		key += " members"
	}
	if s.Adaptive {
		key += " adaptive-1"
	}
	if s.Adaptive && s.Name == "xz" { // Under the key without this, more blocks had the quick effort.
		key += " repetitive=26"
	}
	if s.Fastest {
		key += " fastest"
	}
	if m := s.Model; m != nil {
		key += fmt.Sprintf(" lc=%d lp=%d pb=%d", m.LC, m.LP, m.PB)
	}
	if s.cutsXZ() { // the blocks that a cache has under the plain key may be corrupt
		key += " cut"
	}
	return key
}

// A Compressor compresses one block at a time.
type Compressor interface {
	// Compress returns the compressed form of src, which is not empty. It uses
	// the memory of dst, whose capacity is at least [Bound] of the size of src.
	Compress(dst, src []byte) ([]byte, error)
	// Close frees the memory that Go does not manage.
	Close()
}

// Bound returns the most that any codec makes of size bytes.
func Bound(size int) int { return size + size/16 + 1024 }

// A format is one row of the table of codecs.
type format struct {
	name        string
	least, most int // levels
	block       int // the default level for blocks
	stream      int // and for streams; 0 if there are none
	library     *library
	native      func(*Settings) (Compressor, error)
	module      string // of the portable one
	portable    func(*Settings) (Compressor, error)
	cost        string // of the portable one
}

var formats = []format{
	{"gzip", 1, 12, 7, 5, &libdeflate, newNativeDeflate, "github.com/klauspost/compress", newDeflate, "images are about 3% larger"},
	{"zstd", -131072, 22, 15, 3, &libzstd, newNativeZstd, "github.com/klauspost/compress", newZstd, "images are about 7% larger"},
	{"xz", 1, 9, 6, 6, &liblzma, newNativeXZ, "github.com/ulikunitz/xz", newXZ, "images are about 9% larger"},
	{"lz4", 1, 12, 12, 9, &liblz4, newNativeLZ4, "github.com/pierrec/lz4/v4", newLZ4, "it is slower"},
	{"lzo", 1, 9, 8, 0, &liblzo, newNativeLZO, "", nil, ""},
}

// A Codec is a format, its settings and the code that implements it.
type Codec struct {
	Settings // with the defaults filled in
	// Fallback says, if the system's library is missing, what that costs.
	Fallback string

	format *format
}

// New checks the settings and chooses an implementation.
func New(s Settings) (*Codec, error) {
	c, err := lookup(s)
	if err != nil {
		return nil, err
	}
	return c, c.choose()
}

// Check reports a fault in the settings themselves, whatever the host has.
func Check(s Settings) error {
	_, err := lookup(s)
	return err
}

func lookup(s Settings) (*Codec, error) {
	i := slices.IndexFunc(formats, func(f format) bool { return f.name == s.Name })
	if i < 0 {
		names := []string{"gzip", "zstd", "xz", "lz4", "lzo", "none"}
		// Other tools' names for the same codecs are no typos, however like another they look.
		meant := map[string]string{"lzma": "xz", "lz4hc": "lz4", "deflate": "gzip", "libdeflate": "gzip", "zlib": "gzip"}[s.Name]
		hint := lexer.Suggest(s.Name, names)
		if meant != "" {
			hint = fmt.Sprintf(" (did you mean %q?)", meant)
		}
		return nil, fmt.Errorf("unknown compression %q%s; there are %s", s.Name, hint, strings.Join(names, ", "))
	}
	c := &Codec{Settings: s, format: &formats[i]}
	c.Adaptive = c.Adaptive && c.canAdapt()
	return c, c.complete()
}

// complete checks the settings and fills in their defaults.
func (c *Codec) complete() error {
	f := c.format
	for _, only := range []struct {
		set         bool
		name, codec string
	}{
		{c.HC, "hc", "lz4"}, {c.Acceleration != 0, "acceleration", "lz4"}, {c.BCJ != nil, "bcj", "xz"},
		{c.DictSize != 0, "dict-size", "xz"}, {c.Algorithm != "", "algorithm", "lzo"},
		{c.Extreme, "extreme", "xz"}, {c.Fastest, "fastest", "xz"}, {c.Model != nil, "lc, lp or pb", "xz"},
	} {
		if only.set && c.Name != only.codec {
			return fmt.Errorf("%s is an option of %s, not of %s", only.name, only.codec, c.Name)
		}
	}
	switch {
	case c.Stream && (f.stream == 0 || c.Name == "lz4" && !c.OneFrame):
		return fmt.Errorf("%s is not for this type; a tar takes gzip, zstd or xz, and a cpio lz4 too", c.Name)
	case c.Level == 0 && c.Stream:
		c.Level, c.HC = f.stream, c.Name == "lz4"
	case c.Level == 0 && c.Portable && c.Name == "gzip":
		c.Level = portableDeflateLevel
	case c.Level == 0:
		c.Level = f.block
	case c.Level < f.least || c.Level > f.most:
		return fmt.Errorf("%s takes a level from %d to %d, not %d", c.Name, f.least, f.most, c.Level)
	case c.Name == "lz4":
		c.HC = true // the fast compressor has no levels
	}
	switch c.Name {
	case "xz":
		return c.completeXZ()
	case "lzo":
		return c.completeLZO()
	}
	return nil
}

func (c *Codec) choose() error {
	f := c.format
	missing := dl.ErrStatic
	if !c.Portable {
		missing = f.library.load()
		if missing == nil {
			return nil
		}
	}
	what := c.Name
	if c.BCJ != nil {
		what += " with a BCJ filter"
	}
	needsLibrary := f.portable == nil || c.BCJ != nil
	switch portable := errors.Is(missing, dl.ErrStatic); {
	case needsLibrary && portable:
		return fmt.Errorf("%s has no portable codec: it needs --codecs auto, in a build without the tag portable, and the package %s", what, f.library.pkg)
	case needsLibrary:
		return fmt.Errorf("%s needs %w; install the package %s", what, missing, f.library.pkg)
	case !portable:
		c.Fallback = fmt.Sprintf("%s uses the portable codec, so %s; install the package %s for %v", c.Name, f.cost, f.library.pkg, missing)
	}
	if !c.Portable && !c.Stream && c.Name == "gzip" && c.Level == f.block {
		c.Level = portableDeflateLevel
	}
	c.Portable, c.Adaptive = true, false
	return nil
}

// NewCompressor returns a compressor for one goroutine.
func (c *Codec) NewCompressor() (Compressor, error) {
	switch {
	case c.Portable:
		return c.format.portable(&c.Settings)
	case c.Adaptive:
		return c.newAdaptive()
	}
	return c.format.native(&c.Settings)
}

// NewStore returns a compressor under which no block shrinks.
func NewStore() (Compressor, error) { return store{}, nil }

type store struct{ goMemory }

func (store) Compress(_, src []byte) ([]byte, error) { return src, nil }

// Identity is all that the compressed bytes depend on, but for the input.
func (c *Codec) Identity() string {
	return c.implementation() + " " + c.Key()
}

func (c *Codec) implementation() string {
	if !c.Portable {
		return c.format.library.describe()
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, dep := range info.Deps {
			if dep.Path == c.format.module {
				return dep.Path + " " + dep.Version
			}
		}
	}
	return c.format.module
}

// Implementations says what each codec would use for blocks, one to a line.
func Implementations() []string {
	var lines []string
	for _, f := range formats {
		text := "not available; needs " + f.library.pkg
		if c, err := New(Settings{Name: f.name, Block: 1 << 17}); err == nil {
			text = c.implementation()
		}
		lines = append(lines, f.name+": "+text)
	}
	return lines
}
