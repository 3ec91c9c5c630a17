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
