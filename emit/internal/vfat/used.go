package vfat

import (
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/sparse"
)

// maxUsedClusters bounds the time and the memory of [UsedRanges].
const maxUsedClusters = 16 << 20

// UsedRanges returns the bytes that the filesystem in f needs: everything before the first
// cluster, and the clusters that are not free. It returns nil if the FAT cannot be read.
func UsedRanges(f *input.File) []sparse.Range {
	// readBootSector records the end of the filesystem in r.image, so the reader needs an image. That image
	// is then discarded: it gets no entries, and its warnings are ignored.
	r := &reader{store: &store{file: f}, image: input.NewImage(0, nil, func(string) {})}
	if r.readBootSector() != nil || r.clusters > maxUsedClusters {
		return nil
	}
	used := []sparse.Range{{End: r.clusterStart(firstCluster)}}
	for i := range uint32(r.clusters) {
		next, err := r.nextCluster(firstCluster + i)
		if err != nil {
			return nil
		}
		if next != 0 { // The FAT entry of a free cluster is 0.
			start := r.clusterStart(firstCluster + i)
			used = sparse.Append(used, sparse.Range{Start: start, End: start + r.clusterSize})
		}
	}
	return used
}
