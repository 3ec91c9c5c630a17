package vfat

import (
	"fmt"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// ignoreLoss stands in for [Options.WarnOfLoss] when a tree is only measured, so that each warning is given just once.
func ignoreLoss(*tree.Node, string) {}

// geometryFor returns a geometry of o.Size that holds the tree below top. If the geometry of an
// input filesystem is kept (o.old), geometryFor only checks that geometry. A new geometry keeps the input
// filesystem's cluster size if the tree then fits.
func (o *Options) geometryFor(top *plannedEntry) (geometry, error) {
	if o.old != nil {
		return o.old.geometry, o.checkOldGeometry(top)
	}
	g := newGeometry(o.Size, top.slots, o.Bits)
	if err := g.checkMaxSize(); err != nil {
		return g, err
	}
	if o.oldClusterSize != 0 && o.oldClusterSize <= maxClusterSize {
		kept := g
		kept.clusterSize = o.oldClusterSize
		kept.divide(g.bits)
		// The numbers of the clusters must stay below the FAT entry that marks a bad cluster.
		isValid := kept.checkMaxSize() == nil && kept.clusters < int64(kept.badCluster()-firstCluster)
		if isValid && kept.missingClusters(top, o.Free.Of(o.Size)) <= 0 {
			return kept, nil
		}
	}
	if g.missingClusters(top, o.Free.Of(o.Size)) > 0 {
		return g, o.noSpace(top)
	}
	return g, nil
}

// noSpace returns the error for a size that is too small. The size that it suggests is a whole
// number of KiB or MiB, so that the message can show it without rounding.
func (o *Options) noSpace(top *plannedEntry) error {
	needed, err := o.leastSize(top, o.Size+1, 1<<10)
	if err == nil && needed > volume.Mebibyte {
		needed, err = o.leastSize(top, needed, volume.Mebibyte)
	}
	if err != nil {
		return err
	}
	return &format.NoSpaceError{Needed: needed}
}

// leastSize returns the smallest multiple of unit that is at least size and holds the tree below top.
func (o *Options) leastSize(top *plannedEntry, size, unit int64) (int64, error) {
	for {
		size = volume.RoundUp(size, unit)
		g := newGeometry(size, top.slots, o.Bits)
		if err := g.checkMaxSize(); err != nil {
			return 0, err
		}
		free := o.Free.Of(size)
		if o.Syslinux {
			free += syslinuxSize + g.clusterSize
		}
		missing := g.missingClusters(top, free)
		if missing <= 0 {
			return size, nil
		}
		// Grow in small steps, so as not to pass the smallest size that fits. Each missing cluster counts as
		// only one sector, since a larger filesystem may have smaller clusters.
		size += missing * sectorSize
	}
}

// checkMaxSize fails if the filesystem is too large for FAT, or for its FAT type.
func (g *geometry) checkMaxSize() error {
	switch {
	case g.sectors > maxSectors:
		return fmt.Errorf("vfat holds only filesystems under %d TiB", (maxSectors+1)*sectorSize>>40)
	case g.hasTooManyClusters() && g.bits == 12:
		return fmt.Errorf("FAT12 holds only %d MiB; give fat=16 or fat=32", maxClusters12*maxClusterSize>>20)
	case g.hasTooManyClusters():
		return fmt.Errorf("FAT16 holds only %d MiB; give fat=32", maxClusters16*maxClusterSize>>20)
	}
	return nil
}

// missingClusters returns how many more clusters are needed to hold the tree below top with
// freeBytes to spare. The result is 0 or less if the tree fits.
func (g *geometry) missingClusters(top *plannedEntry, freeBytes int64) int64 {
	wanted := g.clustersBelow(top) + divideUp(freeBytes, g.clusterSize)
	return max(wanted, g.minClusters()) - g.clusters
}

// clustersBelow returns how many clusters e and all entries below it take.
func (g *geometry) clustersBelow(e *plannedEntry) int64 {
	count := g.clustersOf(e)
	for _, child := range e.children {
		count += g.clustersBelow(child)
	}
	return count
}
