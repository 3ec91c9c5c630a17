package volume

import (
	"hash/crc32"
	"testing"

	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// sparseStore has one content, and knows all its holes.
type sparseStore []byte

func (s sparseStore) Open(_, _ int64) (tree.Handle, error)       { return s, nil }
func (s sparseStore) ReadAt(p []byte, offset int64) (int, error) { return copy(p, s[offset:]), nil }
func (s sparseStore) IsHole(offset int64, size int) bool         { return tree.IsZero(s[offset:][:size]) }
func (sparseStore) Close() error                                 { return nil }

func TestChecksumCountsHolesAsZeros(t *testing.T) {
	for seed := range 50 {
		r := sample.Rand(seed)
		data := make([]byte, 1+r.IntN(3000))
		for range r.IntN(4) {
			data[r.IntN(len(data))] = 'x'
		}
		got, err := checksum(t.Context(), tree.NewContent(sparseStore(data), 0, int64(len(data))), make([]byte, 64))
		sample.Check(t, err)
		want := uint64(crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)))<<32 | uint64(crc32.ChecksumIEEE(data))
		if got != want {
			t.Errorf("seed %d: got %#x, want %#x", seed, got, want)
		}
	}
}
