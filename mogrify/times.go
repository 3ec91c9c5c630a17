package mogrify

import "mogrify/transform/tree"

const (
	// layerAttr names the layer of a container image that an entry goes into.
	layerAttr = "oci.layer"
	// untimedAttr marks a directory that had no time and is in several layers. In each of those layers,
	// the OCI writer gives the directory the time of that layer's newest entry.
	untimedAttr = "oci.untimed"
)

// fillTimes gives a time to every entry that has none, without reading the clock. Such an entry
// takes the newest time in its own layer, so that a change to one layer of a container image
// leaves the other layers as they were. Most trees are a single layer.
func fillTimes(root *tree.Node, epoch *int64) {
	times := layerTimes{newest: map[string]int64{}}
	if epoch != nil {
		times.fallback = *epoch
	}
	for n := range root.All() {
		times.note(n)
	}
	times.fill(root)
}

// clampTimes lowers every time that is later than epoch to epoch. It skips sealed entries, which are the
// old entries of an image that is being appended to.
func clampTimes(root *tree.Node, epoch int64) {
	for n := range root.All() {
		if !n.Sealed {
			n.Time = min(n.Time, epoch)
		}
	}
}

// layerTimes has the times for entries that state none.
type layerTimes struct {
	newest   map[string]int64 // the newest time in each layer, by its name; "" is for entries without layerAttr
	fallback int64            // for a layer in which no entry states a time
}

// note takes the time of n into account for its layer.
func (t *layerTimes) note(n *tree.Node) {
	if n.Time == tree.NoTime {
		return
	}
	layer := n.Attr(layerAttr)
	newest, isKnown := t.newest[layer]
	if !isKnown || n.Time > newest {
		t.newest[layer] = n.Time
	}
}

// fill gives a time to each entry at or below n that has none. It returns the first and the
// last layer that contain n, as an entry or as a parent. Layers are ordered by name.
func (t *layerTimes) fill(n *tree.Node) (first, last string) {
	first = n.Attr(layerAttr)
	last = first
	for _, child := range n.Children() {
		childFirst, childLast := t.fill(child)
		first = min(first, childFirst)
		last = max(last, childLast)
	}
	if n.Time != tree.NoTime {
		return first, last
	}
	// The last layer decides what time a container sees.
	n.Time = t.fallback
	if newest, isKnown := t.newest[last]; isKnown {
		n.Time = newest
	}
	if first != last {
		n.SetAttr(untimedAttr, "true")
	}
	return first, last
}
