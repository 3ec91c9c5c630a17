package codec

import (
	"bytes"
	"strings"
	"testing"

	"mogrify/testdata/need"
	"mogrify/testdata/sample"
)

func TestEfforts(t *testing.T) {
	r := sample.Rand(1)
	letters := func(alphabet string) []byte {
		block := make([]byte, adaptiveBlockSize)
		for i := range block {
			block[i] = alphabet[r.IntN(len(alphabet))]
		}
		return block
	}
	noise := make([]byte, adaptiveBlockSize)
	for i := range noise {
		noise[i] = byte(r.Uint32())
	}
	tests := []struct {
		name  string
		block []byte
		want  effort
	}{
		{"text", letters("abcdefg "), fullEffort},
		{"a program", letters("abcdefg\x00"), shortEffort},
		{"a table of squashfs", noise[:8<<10], fullEffort},
		{"one line again and again", bytes.Repeat([]byte("the same line\n"), 9000), quickEffort},
		{"one record again and again", bytes.Repeat([]byte("\x00\x01\x02\x03\x00\x00"), 9000), quickEffort},
		{"noise", noise, quickEffort},
	}
	for _, name := range []string{"zstd", "xz"} {
		c, err := New(Settings{Name: name, Block: adaptiveBlockSize, Adaptive: true})
		sample.Check(t, err)
		if c.Portable {
			need.SkipOrFail(t, "the library of "+name)
		}
		compressor, err := c.NewCompressor()
		sample.Check(t, err)
		defer compressor.Close()
		for _, test := range tests {
			//nolint:forcetypeassert // A panic fails the test too.
			got := compressor.(*adaptiveCompressor).choose(test.block)
			if got != test.want {
				t.Errorf("%s, %s: effort %d, want %d", name, test.name, got, test.want)
			}
			packed, err := compressor.Compress(make([]byte, Bound(adaptiveBlockSize)), test.block)
			sample.Check(t, err)
			plain := make([]byte, len(test.block))
			if _, err := NewDecompressor(name)(plain, packed); err != nil || !bytes.Equal(plain, test.block) {
				t.Errorf("%s, %s: it does not read back (%v)", name, test.name, err)
			}
		}
	}
}

// A cache must not answer with a block that an earlier release compressed with another effort.
func TestAdaptiveKeys(t *testing.T) {
	for name, want := range map[string]string{"zstd": "} adaptive-1", "xz": "} adaptive-1 repetitive=26"} {
		s := Settings{Name: name, Adaptive: true}
		if got := s.Key(); !strings.HasSuffix(got, want) {
			t.Errorf("the key of %s is %q, want one that ends in %q", name, got, want)
		}
	}
}

// An explicit level or search setting turns the adaptive effort off.
func TestOnlyDefaultsAdapt(t *testing.T) {
	for _, s := range []Settings{
		{Name: "zstd", Level: 15}, {Name: "xz", Level: 6}, {Name: "xz", Extreme: true}, {Name: "xz", Model: &Model{}},
		{Name: "gzip"}, {Name: "zstd", Portable: true},
	} {
		s.Block, s.Adaptive = adaptiveBlockSize, true
		c, err := New(s)
		sample.Check(t, err)
		if c.Adaptive {
			t.Errorf("%+v adapts", s)
		}
	}
}
