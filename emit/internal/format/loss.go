package format

import (
	"fmt"
	"maps"
	"slices"

	"mogrify/transform/tree"
)

// maxLossWarnings is how many entries get a warning of their own for each kind of loss. A loss is a part
// of an entry that the output cannot store, such as an xattr.
const maxLossWarnings = 10

// WarnOfLoss warns that the output cannot store a part of the entry n. After maxLossWarnings warnings
// with the same message, further entries are only counted.
func (j *Job) WarnOfLoss(n *tree.Node, message string) {
	if j.lossy != nil {
		j.lossy[n.Inode] = true
	}
	if j.losses == nil {
		j.losses = map[string]int{}
	}
	j.losses[message]++
	if j.losses[message] <= maxLossWarnings {
		j.Warn(n.Errorf("%s", message).Error())
	}
}

// TrackLosses makes the job remember which inodes have had a loss.
func (j *Job) TrackLosses() { j.lossy = map[*tree.Inode]bool{} }

// HasLost reports whether [Job.WarnOfLoss] was called for an inode since [Job.TrackLosses].
func (j *Job) HasLost(in *tree.Inode) bool { return j.lossy[in] }

// reportLosses warns, for each kind of loss, of how many entries were only counted.
func (j *Job) reportLosses() {
	for _, message := range slices.Sorted(maps.Keys(j.losses)) {
		if more := j.losses[message] - maxLossWarnings; more > 0 {
			j.Warn(fmt.Sprintf("and %d more paths: %s", more, message))
		}
	}
}
