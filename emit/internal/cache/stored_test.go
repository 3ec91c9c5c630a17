package cache_test

import (
	"errors"
	"os"
	"testing"

	"mogrify/emit/internal/cache"
	"mogrify/emit/internal/codec"
	"mogrify/testdata/sample"
)

type refusing struct{ codec.Compressor }

func (refusing) Compress(_, _ []byte) ([]byte, error) { return nil, errors.New("not in the cache") }

// The stored pack is what the first release wrote. Never write it again.
func TestStoredCache(t *testing.T) {
	dir := t.TempDir()
	sample.Check(t, os.CopyFS(dir, os.DirFS("../../../testdata/stored/cache")))
	c := cache.Open(dir, 1<<20)
	compressor := c.Wrap(refusing{}, "a codec")
	for block, want := range map[string]string{"the first block": "first", "the second block": "second", "noise": ""} {
		if got, err := compressor.Compress(make([]byte, 100), []byte(block)); string(got) != want || err != nil {
			t.Errorf("%q: got %q, %v; want %q", block, got, err, want)
		}
	}
	if hits, misses, err := c.Close(); hits != 3 || misses != 0 || err != nil {
		t.Errorf("%d hits, %d misses, %v", hits, misses, err)
	}
}
