package sparse

import (
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestMerge(t *testing.T) {
	ranges := []Range{{20, 30}, {0, 10}, {2, 4}, {10, 12}, {-8, 50}, {15, 15}, {25, 60}, {70, 80}}
	if diff := cmp.Diff([]Range{{0, 12}, {20, 50}}, Merge(ranges, 50)); diff != "" {
		t.Error(diff)
	}
}

func TestSubtract(t *testing.T) {
	ranges := []Range{{0, 10}, {20, 30}, {40, 50}}
	others := []Range{{2, 4}, {8, 22}, {30, 50}}
	if diff := cmp.Diff([]Range{{0, 2}, {4, 8}, {22, 30}}, Subtract(ranges, others)); diff != "" {
		t.Error(diff)
	}
}
