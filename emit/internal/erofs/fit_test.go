package erofs

import (
	"bytes"
	"fmt"
	"testing"

	"mogrify/emit/internal/codec"
	"mogrify/testdata/sample"
)

func TestFitAndDecompress(t *testing.T) {
	for seed := range 32 {
		r := sample.Rand(seed)
		name := []string{"lz4", "xz", "gzip", "zstd"}[seed%4]
		s := codec.Settings{Name: name, Level: 1 + r.IntN(6), Portable: seed/4%2 == 1, Block: 32 << 10}
		t.Run(fmt.Sprint(s.Name, seed), func(t *testing.T) {
			c, err := codec.New(s)
			sample.Check(t, err)
			fitter, err := newFitter(c)
			sample.Check(t, err)
			defer fitter.Close()
			room, src := make([]byte, blockSize<<(seed/8)), sample.Bytes(r, 200<<10, 200)
			size, taken, err := fitter.fit(room, src, sample.Pick(r, 1, 3*len(room), 1<<20))
			sample.Check(t, err)
			if size < len(room)/2 || size > len(room) || taken <= size || room[0] == 0 {
				t.Fatalf("%d bytes became %d in a room of %d, and start with %#x", taken, size, len(room), room[0])
			}
			for _, length := range []int{taken, taken - 1, 1 + r.IntN(taken)} {
				got := make([]byte, length)
				err := codec.DecompressCluster(s.Name, got, room[:size], length < taken)
				if err != nil || !bytes.Equal(got, src[:length]) {
					t.Errorf("the first %d of %d bytes differ: %v", length, taken, err)
				}
			}
			if codec.DecompressCluster(s.Name, make([]byte, taken+1000), room[:size], true) == nil {
				t.Error("a cluster gives more than it holds")
			}
		})
	}
}
