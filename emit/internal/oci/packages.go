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

// addPackageLayers adds as many layers for Debian source packages as o.MaxLayers leaves room for.
// It returns the layer of each source package.
func (p *plan) addPackageLayers(changes []change, o *Options) (map[string]*layer, error) {
	if o.MaxLayers == 0 {
		return nil, nil
	}
	others := 1 + len(p.named) // The 1 is the general layer, which takes the remaining files.
	if o.Base != nil {
		others += len(o.Base.layers)
	}
	if o.MaxLayers < others {
		const message = "--layers %d is too few, since the base, the named layers and the remaining files take %d"
		return nil, fmt.Errorf(message, o.MaxLayers, others)
	}
	sizes := map[string]int64{}
	counted := map[*tree.Inode]bool{}
	for _, c := range changes {
		in := c.node.Inode
		if source := o.Sources[in]; source != "" && c.layerName() == "" && !counted[in] {
			sizes[source] += sizeInTar(in)
			counted[in] = true
		}
	}
	bySource := map[string]*layer{}
	for _, sources := range groupSources(sizes, o.MaxLayers-others) {
		l := &layer{comment: strings.Join(sources, " "), zeroDirTimes: true}
		p.packages = append(p.packages, l)
		for _, source := range sources {
			bySource[source] = l
		}
	}
	return bySource, nil
}

// sizeInTar estimates how many bytes an inode takes in a layer.
func sizeInTar(in *tree.Inode) int64 {
	const header = 512
	if in.Kind != tree.File {
		return header
	}
	return header + in.Content.Size
}

// groupSources divides the source packages into at most maxGroups groups. Most groups stay the same when
// a package is added, removed or grows, so that similar images share most of their layers.
//
// Two thirds of the groups hold one package each, and go to the largest packages. The other
// packages share the last third, by a hash of their names. The number of shared groups depends only
// on maxGroups, so a change to one package does not move the others from one shared group to another.
// If there is room for all packages, each gets a group of its own.
func groupSources(sizes map[string]int64, maxGroups int) (groups [][]string) {
	if maxGroups == 0 {
		return nil
	}
	sources := slices.SortedFunc(maps.Keys(sizes), func(a, b string) int {
		return cmp.Or(cmp.Compare(sizes[b], sizes[a]), strings.Compare(a, b))
	})
	shared := make([][]string, (maxGroups+2)/3)
	for rank, source := range sources {
		if rank < maxGroups-len(shared) || len(sources) <= maxGroups {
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
