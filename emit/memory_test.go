package emit

import "testing"

func TestShareOfMemory(t *testing.T) {
	for _, c := range []struct {
		percent               int
		machine, cgroup, want int64
	}{
		{0, 0, 0, 0},
		{0, 8000, 0, 4000},
		{0, 0, 1000, 750},
		{0, 8000, 1000, 750},
		{0, 8000, 64000, 4000},
		{10, 8000, 0, 800},
		{100, 8000, 1000, 1000},
	} {
		if got := shareOfMemory(c.percent, c.machine, c.cgroup); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestSpoolStaysWithinTheBudget(t *testing.T) {
	for memory, want := range map[int64]int{1: 1, 1 << 40: 64} {
		o := Options{Compression: "zstd", Jobs: 64, Memory: memory}
		if got := Spooling([]Output{{Path: "out.sqfs"}}, o).Jobs; got != want {
			t.Errorf("with %d bytes, the spool has %d workers, want %d", memory, got, want)
		}
	}
}
