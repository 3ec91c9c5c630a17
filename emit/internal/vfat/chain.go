package vfat

// A chainWriter writes into a chain of clusters. Its offsets must not decrease.
type chainWriter struct {
	*writer
	cluster uint32
	start   int64 // the offset in the chain at which cluster starts
}

// chainFrom returns a writer for the chain that starts at cluster. The chain must already be in w.next, the FAT.
func (w *writer) chainFrom(cluster uint32) *chainWriter {
	return &chainWriter{writer: w, cluster: cluster}
}

// WriteAt writes p at an offset in the chain, with one write for each run of adjacent clusters.
func (c *chainWriter) WriteAt(p []byte, offset int64) (int, error) {
	for done := 0; done < len(p); {
		at := offset + int64(done)
		for at >= c.start+c.clusterSize {
			c.cluster = c.next[c.cluster]
			c.start += c.clusterSize
		}
		wanted := int64(len(p) - done)
		room := c.start + c.clusterSize - at
		for last := c.cluster; room < wanted && c.next[last] == last+1; last++ {
			room += c.clusterSize
		}
		n, err := c.f.WriteAt(p[done:][:min(wanted, room)], c.Offset+c.clusterStart(c.cluster)+at-c.start)
		done += n
		if err != nil {
			return done, err
		}
	}
	return len(p), nil
}
