package oci

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"strings"

	"mogrify/transform/tree"
)

// addPackageLayers returns the layer for each source package, within the room
// that the other layers leave.
func (p *plan) addPackageLayers(changes []change, o *Options) (map[string]*layer, error) {
	if o.MaxLayers == 0 {
		return nil, nil
	}
	others := 1 + len(p.named)
	if o.Base != nil {
		others += len(o.Base.layers)
	}
	if o.MaxLayers < others {
		return nil, fmt.Errorf("--layers %d is too few, since the base, the named layers and the remaining files take %d", o.MaxLayers, others)
	}
	sizes := map[string]int64{}
	counted := map[*tree.Inode]bool{}
	for _, c := range changes {
		in := c.node.Inode
		if source := o.Sources[in]; source != "" && c.layerName() == "" && !counted[in] {
			sizes[source] += storedSize(in)
			counted[in] = true
		}
	}
	bySource := map[string]*layer{}
	for _, sources := range groupSources(sizes, o.MaxLayers-others) {
		l := &layer{comment: strings.Join(sources, " "), timeless: true}
		p.packages = append(p.packages, l)
		for _, source := range sources {
			bySource[source] = l
		}
	}
	return bySource, nil
}

func storedSize(in *tree.Inode) int64 {
	const header = 512
	if in.Kind != tree.File {
		return header
	}
	return header + in.Content.Size
}

// groupSources makes at most room groups, such that most stay the same when a
// package comes, goes or grows. The largest packages are each alone. The others
// share a fixed number of groups, by a hash of their names and by nothing else.
func groupSources(sizes map[string]int64, room int) (groups [][]string) {
	if room == 0 {
		return nil
	}
	sources := slices.SortedFunc(maps.Keys(sizes), func(a, b string) int {
		return cmp.Or(cmp.Compare(sizes[b], sizes[a]), strings.Compare(a, b))
	})
	shared := make([][]string, (room+2)/3)
	for rank, source := range sources {
		if rank < room-len(shared) || len(sources) <= room {
			groups = append(groups, []string{source})
			continue
		}
		i := crc32.ChecksumIEEE([]byte(source)) % uint32(len(shared))
		shared[i] = append(shared[i], source)
	}
	for _, group := range shared {
		if group != nil {
			slices.Sort(group)
			groups = append(groups, group)
		}
	}
	return groups
}
