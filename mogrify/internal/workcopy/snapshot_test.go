package workcopy

import (
	"testing"
	"time"
)

func TestIsFromClock(t *testing.T) {
	second := time.Now().Unix() - 60
	fine, coarse := time.Unix(second, 5), time.Unix(second, 0)
	for _, test := range []struct {
		name            string
		modified, start time.Time
		want            bool
	}{
		{"before the start", time.Unix(second-1, 7), fine, false},
		{"a fraction after the start", time.Unix(second+1, 7), fine, true},
		{"a whole second from a tree", time.Unix(second+1, 0), fine, false},
		{"whole seconds only, during the build", time.Unix(second+1, 0), coarse, true},
		{"whole seconds only, in the future", time.Unix(second+3600, 0), coarse, false},
	} {
		if got := isFromClock(test.modified, test.start); got != test.want {
			t.Errorf("%s: got %v, want %v", test.name, got, test.want)
		}
	}
}
