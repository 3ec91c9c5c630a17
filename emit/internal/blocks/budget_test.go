package blocks

import (
	"testing"

	"mogrify/emit/internal/codec"
	"mogrify/testdata/sample"
)

func TestFit(t *testing.T) {
	const m = 1 << 20
	native, heap, none := codec.MemoryNeed{Native: 100 * m}, codec.MemoryNeed{Heap: 100 * m}, codec.MemoryNeed{}
	for _, c := range []struct {
		name              string
		budget            Budget
		usage             usage
		shared, perWorker codec.MemoryNeed
		want              int
	}{
		{"all fit", Budget{Limit: 100000 * m}, usage{}, none, native, 64},
		{"some fit", Budget{Limit: 1050 * m}, usage{}, none, native, 10},
		{"none fits", Budget{Limit: 1}, usage{resident: 20 * m}, none, native, 1},
		{"the process holds some", Budget{Limit: 1050 * m}, usage{resident: 300 * m}, none, native, 7},
		{"the writer takes some", Budget{Limit: 1050 * m}, usage{}, native, native, 9},
		{"a library makes no garbage", Budget{Limit: 1050 * m}, usage{gcPercent: 100}, none, native, 10},
		{"the Go heap makes garbage", Budget{Limit: 1050 * m}, usage{gcPercent: 100}, none, heap, 5},
		{"the live heap makes garbage", Budget{Limit: 1050 * m}, usage{400 * m, 400 * m, 50}, none, native, 4},
		{"inputs are decompressed", Budget{Limit: 1050 * m, Decompresses: true}, usage{}, none, native, 9},
	} {
		if got := c.budget.fit(c.usage, 64, c.shared, c.perWorker); got != c.want {
			t.Errorf("%s: %d workers, want %d", c.name, got, c.want)
		}
	}
}

func TestPoolKeepsToBudget(t *testing.T) {
	for limit, want := range map[int64]int{0: 8, 1: 1, 7 << 39: 3, 1 << 50: 8} {
		made := 0
		o := Options{Jobs: 8, Budget: Budget{Limit: limit}, PerWorker: codec.MemoryNeed{Native: 1 << 40}}
		o.NewCompressor = func() (codec.Compressor, error) {
			made++
			return codec.NewNoCompressor()
		}
		pool, err := NewPool(t.Context(), o, 4096)
		sample.Check(t, err)
		pool.Close()
		if made != want || pool.Workers != want {
			t.Errorf("a limit of %d gives %d workers and %d compressors, want %d", limit, pool.Workers, made, want)
		}
	}
}
