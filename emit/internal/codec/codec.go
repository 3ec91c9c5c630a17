// Package codec compresses and decompresses gzip, zstd, xz, lz4 and lzo, and also reads bzip2, lzma
// and lzop. Most codecs have two implementations: the native one calls the system's C library, and
// the portable one is written in Go.
//
// Start at [New], which takes [Settings] and chooses an implementation. The resulting [Codec] makes
// a [Compressor] for each goroutine. A Compressor takes the blocks of a filesystem, or the parts of
// a stream, which a [Framing] then joins. To decompress, use [NewDecompressor] for a block,
// [DecompressCluster] for a cluster of EROFS, and [NewReader] for a stream.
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

// A Compressor compresses one block at a time.
type Compressor interface {
	// Compress returns the compressed form of src. It may refuse an empty src. The result uses
	// the memory of dst, whose capacity must be at least Bound(len(src)).
	Compress(dst, src []byte) ([]byte, error)
	// Close frees the memory that Go does not manage.
	Close()
}

// Bound returns the largest compressed size that any codec produces from size bytes.
func Bound(size int) int { return size + size/16 + 1024 }

// A format is one row of the table of codecs.
type format struct {
	name               string
	minLevel, maxLevel int
	blockLevel         int // the default level for blocks
	streamLevel        int // the default level for streams, or 0 if the codec writes no streams

	library *library
	native  func(*Settings) (Compressor, error)

	portable     func(*Settings) (Compressor, error) // nil if there is no implementation in Go
	module       string                              // the Go module that portable uses
	portableCost string                              // the drawback of portable, for a warning
}

var formats = []format{
	{
		// libdeflate's level 7 gives about the size of zlib's level 9, which mksquashfs uses.
		name: "gzip", minLevel: 1, maxLevel: 12, blockLevel: 7, streamLevel: 5,
		library: &libdeflate, native: newNativeDeflate,
		portable: newPortableDeflate, module: "github.com/klauspost/compress",
		portableCost: "images are about 3% larger",
	},
	{
		name: "zstd", minLevel: -131072, maxLevel: 22, blockLevel: 15, streamLevel: 3,
		library: &libzstd, native: newNativeZstd,
		portable: newPortableZstd, module: "github.com/klauspost/compress", portableCost: "images are about 7% larger",
	},
	{
		name: "xz", minLevel: 1, maxLevel: 9, blockLevel: 6, streamLevel: 6,
		library: &liblzma, native: newNativeXZ,
		portable: newPortableXZ, module: "github.com/ulikunitz/xz", portableCost: "images are about 9% larger",
	},
	{
		name: "lz4", minLevel: 1, maxLevel: 12, blockLevel: 12, streamLevel: 9,
		library: &liblz4, native: newNativeLZ4,
		portable: newPortableLZ4, module: "github.com/pierrec/lz4/v4", portableCost: "it is slower",
	},
	{
		name: "lzo", minLevel: 1, maxLevel: 9, blockLevel: 8,
		library: &liblzo, native: newNativeLZO,
	},
}

// A Codec is a format, its settings and the code that implements it.
type Codec struct {
	Settings // with the defaults filled in
	// Fallback is a warning that the system's library is missing, and what that costs. It is empty
	// if there is nothing to warn of.
	Fallback string

	format       *format
	defaultLevel bool // whether the caller gave no level, so that Level is a default
}

// New checks the settings and chooses an implementation.
func New(s Settings) (*Codec, error) {
	c, err := lookup(s)
	if err != nil {
		return nil, err
	}
	return c, c.chooseImplementation()
}

// Check reports an error in the settings themselves, regardless of the host's libraries.
func Check(s Settings) error {
	_, err := lookup(s)
	return err
}

// lookup returns a codec with complete settings, but does not choose its implementation.
func lookup(s Settings) (*Codec, error) {
	i := slices.IndexFunc(formats, func(f format) bool { return f.name == s.Name })
	if i < 0 {
		names := []string{"gzip", "zstd", "xz", "lz4", "lzo", "none"}
		// Other tools' names for these codecs come before the guess at a typo, which could suggest
		// the wrong codec.
		aliases := map[string]string{
			"lzma": "xz", "lz4hc": "lz4", "deflate": "gzip", "libdeflate": "gzip", "zlib": "gzip",
		}
		hint := lexer.Suggest(s.Name, names)
		if meant := aliases[s.Name]; meant != "" {
			hint = fmt.Sprintf(" (did you mean %q?)", meant)
		}
		return nil, fmt.Errorf("unknown compression %q%s; there are %s", s.Name, hint, strings.Join(names, ", "))
	}
	c := &Codec{Settings: s, format: &formats[i], defaultLevel: s.Level == 0}
	// canAdapt looks for a Level of 0, so it must run before [Codec.complete] fills in the default level.
	c.Adaptive = c.Adaptive && c.canAdapt()
	return c, c.complete()
}

// complete checks the settings and fills in their defaults.
func (c *Codec) complete() error {
	f := c.format
	for _, option := range []struct {
		set         bool
		name, codec string
	}{
		{c.HC, "hc", "lz4"}, {c.Acceleration != 0, "acceleration", "lz4"}, {c.BCJ != nil, "bcj", "xz"},
		{c.DictSize != 0, "dict-size", "xz"}, {c.Algorithm != "", "algorithm", "lzo"},
		{c.Extreme, "extreme", "xz"}, {c.Fastest, "fastest", "xz"}, {c.Model != nil, "lc, lp or pb", "xz"},
	} {
		if option.set && c.Name != option.codec {
			return fmt.Errorf("%s is an option of %s, not of %s", option.name, option.codec, c.Name)
		}
	}
	switch {
	// An lz4 stream is written only in the kernel's legacy frame, so it needs [Settings.OneFrame].
	case c.Stream && (f.streamLevel == 0 || c.Name == "lz4" && !c.OneFrame):
		const text = "%s cannot compress this type; a tar takes gzip, zstd or xz, and a cpio also takes lz4"
		return fmt.Errorf(text, c.Name)
	case c.Level == 0 && c.Stream:
		c.Level = f.streamLevel
		c.HC = c.Name == "lz4" // By default, an lz4 stream uses the high-compression (HC) mode.
	case c.Level == 0:
		c.Level = f.blockLevel
	case c.Level < f.minLevel || c.Level > f.maxLevel:
		return fmt.Errorf("%s takes a level from %d to %d, not %d", c.Name, f.minLevel, f.maxLevel, c.Level)
	case c.Name == "lz4":
		c.HC = true // A level implies HC, since the fast compressor has no levels.
	}
	switch c.Name {
	case "xz":
		return c.completeXZ()
	case "lzo":
		return c.completeLZO()
	}
	return nil
}

// chooseImplementation loads the system's library, or falls back to the portable codec.
func (c *Codec) chooseImplementation() error {
	f := c.format
	// missing says why the library cannot be used. The setting Portable is treated like a build that
	// loads no libraries, whose error is ErrStatic.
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
	portableOnly := errors.Is(missing, dl.ErrStatic) // The settings or the build rule out all libraries.
	switch {
	case needsLibrary && portableOnly:
		return fmt.Errorf("%s has no portable codec: it needs --codecs auto, "+
			"in a build without the tag portable, and the package %s", what, f.library.pkg)
	case needsLibrary:
		return fmt.Errorf("%s needs %w; install the package %s", what, missing, f.library.pkg)
	case !portableOnly:
		c.Fallback = fmt.Sprintf("%s uses the portable codec, so %s; install the package %s for %v",
			c.Name, f.portableCost, f.library.pkg, missing)
	}
	// [Codec.complete] fills in the default level for libdeflate, but the Go library has its own default.
	if c.defaultLevel && !c.Stream && c.Name == "gzip" {
		c.Level = portableDeflateLevel
	}
	c.Portable = true
	c.Adaptive = false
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

// NewNoCompressor returns a compressor that returns its input, so that every block is stored uncompressed.
func NewNoCompressor() (Compressor, error) { return noCompressor{}, nil }

type noCompressor struct{ nopCloser }

func (noCompressor) Compress(_, src []byte) ([]byte, error) { return src, nil }

// Identity describes everything but the input that the compressed bytes depend on.
func (c *Codec) Identity() string {
	return c.implementation() + " " + c.Key()
}

// implementation returns the name and version of the library or Go module in use.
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

// Implementations returns a line for each codec, which names the code that would compress its
// blocks.
func Implementations() []string {
	var lines []string
	for _, f := range formats {
		text := "not available; needs " + f.library.pkg
		// The block size does not affect the choice, so any valid size will do.
		if c, err := New(Settings{Name: f.name, Block: 1 << 17}); err == nil {
			text = c.implementation()
		}
		lines = append(lines, f.name+": "+text)
	}
	return lines
}

// nopCloser provides Close for a compressor that has nothing to free.
type nopCloser struct{}

func (nopCloser) Close() {}
