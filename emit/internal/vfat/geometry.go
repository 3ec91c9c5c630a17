package vfat

import "cmp"

// A geometry is the division of a filesystem's sectors. In order, these are the reserved
// sectors, the FATs, the root directory (except in FAT32), and the clusters.
type geometry struct {
	bits            int // the width of a FAT entry: 12, 16 or 32
	sectors         int64
	reservedSectors int64
	tables          int64 // the number of FATs
	tableSectors    int64 // of each FAT
	rootSlots       int64 // 0 in FAT32
	clusterSize     int64 // in bytes
	clusters        int64
}

// Readers tell FAT12, FAT16 and FAT32 apart by the number of clusters alone. They disagree
// about 4085 and 4086 clusters, so the writer avoids those numbers.
const (
	maxClusters12 = 4084
	minClusters16 = 4087
	maxClusters16 = 65524
	minClusters32 = 65525

	maxClusterSize = 64 << 10

	fat32Threshold = 64 << 20 // the size in bytes from which FAT32 is the default
)

// newGeometry returns the geometry of a filesystem of size bytes, whose root directory needs rootSlots
// slots. If bits is 0, the size decides the FAT type. The result can have too few or too many clusters
// for its type, which the caller must check.
func newGeometry(size int64, rootSlots, bits int) geometry {
	g := geometry{sectors: size / sectorSize, tables: defaultTables}
	if isFAT32(size, bits) {
		g.reservedSectors, g.clusterSize = 32, fat32ClusterSize(size) // FAT32 usually reserves 32 sectors.
		g.divide(32)
		return g
	}

	// The root cannot grow later, so it gets a quarter more slots than it needs, and at least the
	// usual 512. Below 1 MiB, that minimum is only one slot for each 2 KiB.
	const perSector = sectorSize / slotSize
	usual := min(512, size>>11)
	g.rootSlots = min(divideUp(max(usual, int64(rootSlots)*5/4), perSector)*perSector, maxRootSlots)
	g.reservedSectors, g.clusterSize = 1, sectorSize
	g.divide(cmp.Or(bits, 16))
	for g.hasTooManyClusters() && g.clusterSize < maxClusterSize {
		g.clusterSize *= 2
		g.divide(g.bits)
	}
	if bits == 0 && g.clusters < minClusters16 {
		g.divide(12)
		// FAT12 may still have too many clusters, and then the last sectors stay unused.
		excess := max(g.clusters-maxClusters12, 0) // A cluster is one sector here.
		g.sectors, g.clusters = g.sectors-excess, g.clusters-excess
	}
	return g
}

// isFAT32 reports whether a new filesystem of size bytes is FAT32. If bits is 0, the size decides.
func isFAT32(size int64, bits int) bool { return bits == 32 || bits == 0 && size >= fat32Threshold }

func (g *geometry) hasTooManyClusters() bool {
	return g.bits == 12 && g.clusters > maxClusters12 || g.bits == 16 && g.clusters > maxClusters16
}

// minClusters returns the fewest clusters with which readers recognize the FAT type.
func (g *geometry) minClusters() int64 {
	switch g.bits {
	case 32:
		return minClusters32
	case 16:
		return minClusters16
	}
	return 1
}

// fat32ClusterSize returns the cluster size that Microsoft's specification advises for a FAT32 of size bytes.
func fat32ClusterSize(size int64) int64 {
	switch {
	case size <= 260<<20:
		return sectorSize
	case size <= 8<<30:
		return 4 << 10
	case size <= 16<<30:
		return 8 << 10
	case size <= 32<<30:
		return 16 << 10
	}
	return 32 << 10
}

// divide sets the FAT type, and divides the sectors after the reserved ones between FATs and clusters.
func (g *geometry) divide(bits int) {
	perCluster := g.clusterSize / sectorSize
	g.bits = bits
	// The FAT is sized as if every sector belonged to a cluster, which is slightly too large.
	g.tableSectors = divideUp((g.sectors/perCluster+firstCluster)*int64(bits), 8*sectorSize)
	if bits == 32 { // Align the clusters, which is better for flash memory.
		g.tableSectors = divideUp(g.tableSectors, perCluster) * perCluster
		g.reservedSectors = max(g.reservedSectors, perCluster)
	}
	g.clusters = (g.sectors - g.clusterStart(firstCluster)/sectorSize) / perCluster
}

// clusterStart returns the byte offset of a cluster in the filesystem. For cluster 0, it returns
// the offset of the root directory of FAT12 and FAT16.
func (g *geometry) clusterStart(cluster uint32) int64 {
	root := (g.reservedSectors + g.tables*g.tableSectors) * sectorSize
	if cluster == 0 {
		return root
	}
	return root + g.rootSlots*slotSize + int64(cluster-firstCluster)*g.clusterSize
}

func divideUp(n, unit int64) int64 { return (n + unit - 1) / unit }
