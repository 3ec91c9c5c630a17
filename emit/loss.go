package emit

import (
	"fmt"
	"maps"
	"slices"

	"mogrify/transform/tree"
)

// namedLosses is how many paths are named for each kind of loss.
const namedLosses = 10

// lose warns of something that the output cannot hold.
func (r *request) lose(n *tree.Node, what string) {
	if r.lossy != nil {
		r.lossy[n.Inode] = true
	}
	r.losses[what]++
	if r.losses[what] <= namedLosses {
		r.Warn(n.Errorf("%s", what).Error())
	}
}

func (r *request) reportLosses() {
	for _, what := range slices.Sorted(maps.Keys(r.losses)) {
		if more := r.losses[what] - namedLosses; more > 0 {
			r.Warn(fmt.Sprintf("and %d more paths: %s", more, what))
		}
	}
}
