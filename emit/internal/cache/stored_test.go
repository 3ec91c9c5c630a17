package cache_test

import (
	"bytes"
	"errors"
	"os"
	"testing"

	"mogrify/emit/internal/cache"
	"mogrify/emit/internal/codec"
	"mogrify/testdata/sample"
)

// A failingCompressor shows that a result came from the cache.
type failingCompressor struct{ codec.Compressor }

func (failingCompressor) Compress(_, _ []byte) ([]byte, error) {
	return nil, errors.New("not in the cache")
}

// The first release wrote this pack for a file of 4,096 x's, in each codec, with
// the libraries that are named. Never write it again.
func TestStoredKeys(t *testing.T) {
	dir := t.TempDir()
	sample.Check(t, os.CopyFS(dir, os.DirFS("../../../testdata/stored/keys")))
	c := cache.Open(dir, 1<<20)
	for implementation, s := range map[string]codec.Settings{
		"libzstd 1.5.4":                         {Name: "zstd", Level: 15},
		"liblzma 5.4.1":                         {Name: "xz", Level: 6, BCJ: []string{"x86", "arm"}, DictSize: 8192},
		"liblz4 1.9.4":                          {Name: "lz4", Level: 12, HC: true},
		"liblzo2 2.10.0":                        {Name: "lzo", Level: 8, Algorithm: "lzo1x_999"},
		"github.com/klauspost/compress v1.20.5": {Name: "gzip", Level: 8, Portable: true},
	} {
		s.Block = 128 << 10
		compressor := c.Wrap(failingCompressor{}, implementation+" "+s.Key())
		if _, err := compressor.Compress(make([]byte, 8192), bytes.Repeat([]byte("x"), 4096)); err != nil {
			t.Errorf("%s %s: %v", implementation, s.Key(), err)
		}
	}
}

// The stored pack is what the first release wrote. Never write it again.
func TestStoredCache(t *testing.T) {
	dir := t.TempDir()
	sample.Check(t, os.CopyFS(dir, os.DirFS("../../../testdata/stored/cache")))
	c := cache.Open(dir, 1<<20)
	compressor := c.Wrap(failingCompressor{}, "a codec")
	for block, want := range map[string]string{"the first block": "first", "the second block": "second", "noise": ""} {
		if got, err := compressor.Compress(make([]byte, 100), []byte(block)); string(got) != want || err != nil {
			t.Errorf("%q: got %q, %v; want %q", block, got, err, want)
		}
	}
	if hits, misses, err := c.Close(); hits != 3 || misses != 0 || err != nil {
		t.Errorf("%d hits, %d misses, %v", hits, misses, err)
	}
}
