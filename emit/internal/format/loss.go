package format

import (
	"fmt"
	"maps"
	"slices"

	"mogrify/transform/tree"
)

// namedLosses is how many entries get a warning of their own for each kind of loss. A loss is something
// of an entry that the output cannot store.
const namedLosses = 10

// WarnOfLoss warns that the output cannot store something of the entry n. The argument what is the text
// of the warning. After namedLosses warnings with the same text, further entries are only counted.
func (j *Job) WarnOfLoss(n *tree.Node, what string) {
	if j.lossy != nil {
		j.lossy[n.Inode] = true
	}
	if j.losses == nil {
		j.losses = map[string]int{}
	}
	j.losses[what]++
	if j.losses[what] <= namedLosses {
		j.Warn(n.Errorf("%s", what).Error())
	}
}

// TrackLosses makes the job remember which inodes have had a loss.
func (j *Job) TrackLosses() { j.lossy = map[*tree.Inode]bool{} }

// HasLost reports whether [Job.WarnOfLoss] was called for an inode since [Job.TrackLosses].
func (j *Job) HasLost(in *tree.Inode) bool { return j.lossy[in] }

// reportLosses warns, for each kind of loss, of how many entries were only counted.
func (j *Job) reportLosses() {
	for _, what := range slices.Sorted(maps.Keys(j.losses)) {
		if more := j.losses[what] - namedLosses; more > 0 {
			j.Warn(fmt.Sprintf("and %d more paths: %s", more, what))
		}
	}
}
