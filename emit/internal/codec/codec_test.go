package codec

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"mogrify/testdata/need"
	"mogrify/testdata/sample"
)

// The image and the cache must not depend on which worker compresses a block.
func TestCompressorsKeepNoState(t *testing.T) {
	r := sample.Rand(1)
	for _, s := range []Settings{
		{Name: "gzip"}, {Name: "zstd"}, {Name: "xz"}, {Name: "lz4"}, {Name: "lz4", HC: true},
		{Name: "xz", BCJ: []string{"x86"}}, {Name: "lzo"}, {Name: "lzo", Algorithm: "lzo1x_1"},
	} {
		for _, s.Portable = range []bool{false, true} {
			t.Run(fmt.Sprintf("%+v", s), func(t *testing.T) {
				s.Block = 32 << 10
				c, err := New(s)
				if err != nil && s.Portable {
					return // see TestMissingLibrary
				} else if err != nil {
					need.SkipOrFail(t, err.Error())
				}
				used, err := c.NewCompressor()
				sample.Check(t, err)
				defer used.Close()
				for range 8 {
					block := sample.Bytes(r, 1+r.IntN(s.Block), 300)
					fresh, err := c.NewCompressor()
					sample.Check(t, err)
					want, err := fresh.Compress(make([]byte, Bound(len(block))), block)
					sample.Check(t, err)
					fresh.Close()
					got, err := used.Compress(make([]byte, Bound(len(block))), block)
					if err != nil || !bytes.Equal(got, want) {
						t.Fatalf("a used compressor differs from a fresh one (%v)", err)
					}
				}
			})
		}
	}
}

// A C library is given the address of the first byte, which an empty input does not have.
func TestLibrariesRefuseEmptyInput(t *testing.T) {
	for _, s := range []Settings{
		{Name: "gzip"}, {Name: "gzip", Stream: true}, {Name: "zstd"}, {Name: "xz"}, {Name: "xz", BCJ: []string{"x86"}},
		{Name: "lz4"}, {Name: "lz4", HC: true}, {Name: "lzo"},
	} {
		t.Run(s.Key(), func(t *testing.T) {
			s.Block = 32 << 10
			c, err := New(s)
			if err != nil || c.Portable {
				need.SkipOrFail(t, "the library of "+s.Name)
			}
			compressor, err := c.NewCompressor()
			sample.Check(t, err)
			defer compressor.Close()
			dst := make([]byte, Bound(0))
			if _, err := compressor.Compress(dst, nil); !errors.Is(err, errEmptyInput) {
				t.Errorf("Compress: got %v, want %v", err, errEmptyInput)
			}
			filler, err := c.NewFiller()
			sample.Check(t, err)
			if filler == nil {
				return
			}
			defer filler.Close()
			if _, _, err := filler.Fill(dst, nil); !errors.Is(err, errEmptyInput) {
				t.Errorf("Fill: got %v, want %v", err, errEmptyInput)
			}
		})
	}
}

func TestMissingLibrary(t *testing.T) {
	for _, test := range []struct {
		s    Settings
		want string
	}{
		{Settings{Name: "zstd"}, "fallback: zstd uses the portable codec, so images are about 7% larger; install the package libabsent1"},
		{Settings{Name: "lzo"}, "error: lzo needs libabsent"},
		{Settings{Name: "xz", BCJ: []string{"arm"}}, "error: xz with a BCJ filter needs libabsent"},
		{Settings{Name: "lzo", Portable: true}, "error: lzo has no portable codec"},
	} {
		c, err := lookup(test.s)
		sample.Check(t, err)
		row := *c.format
		row.library = &library{name: "libabsent", major: "1", pkg: "libabsent1"}
		c.format = &row
		err = c.chooseImplementation()
		got := "fallback: " + c.Fallback
		if err != nil {
			got = "error: " + err.Error()
		}
		if !strings.HasPrefix(got, test.want) || !strings.Contains(got, "libabsent1") {
			t.Errorf("got %q, want %q and the package", got, test.want)
		}
	}
}

func TestFallbackKeepsAGivenLevel(t *testing.T) {
	for given, want := range map[int]int{0: portableDeflateLevel, 7: 7} {
		c, err := lookup(Settings{Name: "gzip", Level: given})
		sample.Check(t, err)
		row := *c.format
		row.library = &library{name: "libabsent", major: "1"}
		c.format = &row
		sample.Check(t, c.chooseImplementation())
		if c.Level != want {
			t.Errorf("level %d became %d, want %d", given, c.Level, want)
		}
	}
}

func TestIdentity(t *testing.T) {
	seen := map[string]bool{}
	for _, s := range []Settings{
		{Name: "gzip"}, {Name: "gzip", Level: 1}, {Name: "zstd", Portable: true}, {Name: "zstd", Portable: true, Block: 4096},
		{Name: "xz", Block: 1 << 17}, {Name: "xz", Block: 1 << 17, DictSize: 8192}, {Name: "lz4"}, {Name: "lz4", HC: true},
	} {
		c, err := New(s)
		sample.Check(t, err)
		if seen[c.Identity()] {
			t.Errorf("%+v has the identity of other settings", s)
		}
		seen[c.Identity()] = true
	}
}
