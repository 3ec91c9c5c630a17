package qcow2

import (
	"testing"

	"github.com/google/go-cmp/cmp"
)

// The images that reach these edges are too large for a test to write.
func TestRefcountsCountThemselves(t *testing.T) {
	const fullTable = entriesPerCluster * refcountsPerBlock
	for used, want := range map[int64][2]int64{
		2:                                 {1, 1},
		refcountsPerBlock - 2:             {1, 1},
		refcountsPerBlock - 1:             {1, 2},
		fullTable - entriesPerCluster - 1: {1, entriesPerCluster},
		fullTable - entriesPerCluster:     {2, entriesPerCluster + 1},
	} {
		tableClusters, blockCount := refcountSizes(used)
		if diff := cmp.Diff(want, [2]int64{tableClusters, blockCount}); diff != "" {
			t.Errorf("with %d clusters: %s", used, diff)
		}
	}
}
