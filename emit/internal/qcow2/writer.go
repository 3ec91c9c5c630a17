package qcow2

import (
	"bufio"
	"context"
	"os"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/format"
	"mogrify/transform/tree"
)

// A writer appends to the file in this order: the header, the compressed clusters
// with no gaps between them, the plain clusters, and the tables.
type writer struct {
	file     *os.File
	out      *bufio.Writer
	offset   int64 // of the next byte
	image    *format.Image
	progress func(bytes int64)
	isZstd   bool

	l2Tables  [][]uint64 // one for each L1 entry; nil if all its clusters are zeros
	refcounts []uint16   // one for each cluster of the file so far
}

func newWriter(f *os.File, image *format.Image, progress func(bytes int64)) *writer {
	w := &writer{file: f, out: bufio.NewWriterSize(f, 4*clusterSize), image: image, progress: progress}
	w.l2Tables = make([][]uint64, divideUp(w.guestClusters(), entriesPerCluster))
	return w
}

// guestClusters returns the number of clusters in the disk. A guest cluster is a cluster of the disk as a
// virtual machine sees it, as opposed to a cluster of the qcow2 file.
func (w *writer) guestClusters() int64 { return divideUp(w.image.Size, clusterSize) }

// append writes p, counts a reference to each cluster that p touches, and returns its offset.
func (w *writer) append(p []byte) (int64, error) {
	start := w.offset
	w.offset += int64(len(p))
	for cluster := start / clusterSize; cluster*clusterSize < w.offset; cluster++ {
		if cluster == int64(len(w.refcounts)) {
			w.refcounts = append(w.refcounts, 0)
		}
		// The count cannot overflow. Every p has at least 2 bytes, so only about 32K of them fit in a 64K cluster.
		w.refcounts[cluster]++
	}
	_, err := w.out.Write(p)
	return start, err
}

// align pads the file with zeros to the start of a cluster.
func (w *writer) align() error {
	n, err := w.out.Write(make([]byte, -w.offset&(clusterSize-1)))
	w.offset += int64(n)
	return err
}

// setEntry sets the L2 entry of a cluster of the disk, and creates its L2 table if that is missing.
func (w *writer) setEntry(guestCluster int64, entry uint64) {
	table := &w.l2Tables[guestCluster/entriesPerCluster]
	if *table == nil {
		*table = make([]uint64, entriesPerCluster)
	}
	(*table)[guestCluster%entriesPerCluster] = entry
}

// copyCluster stores a cluster as it is, unless it is all zeros.
func (w *writer) copyCluster(ctx context.Context, guestCluster int64, buffer []byte) error {
	if w.image.IsHole(guestCluster*clusterSize, clusterSize) {
		return nil
	}
	if err := w.image.Read(ctx, buffer, guestCluster*clusterSize); err != nil || tree.IsZero(buffer) {
		return err
	}
	offset, err := w.append(buffer)
	w.setEntry(guestCluster, flagCopied|uint64(offset))
	return err
}

// writePlain writes the whole file with no compression.
func (w *writer) writePlain(ctx context.Context) error {
	buffer := make([]byte, clusterSize)
	if _, err := w.append(buffer); err != nil { // This reserves the cluster of the header.
		return err
	}
	for guestCluster := range w.guestClusters() {
		if err := w.copyCluster(ctx, guestCluster, buffer); err != nil {
			return err
		}
		w.progress(clusterSize)
	}
	return w.finish()
}

// writeCompressed writes the whole file with compression. A cluster that does not shrink is stored plain, and
// must start at a cluster boundary. Such clusters are read again and stored after all the compressed clusters.
func (w *writer) writeCompressed(ctx context.Context, o blocks.Options) error {
	buffer := make([]byte, clusterSize)
	if _, err := w.append(buffer); err != nil { // This reserves the cluster of the header.
		return err
	}
	incompressible, err := w.compressClusters(ctx, o)
	if err != nil {
		return err
	}
	if err := w.align(); err != nil {
		return err
	}
	for _, guestCluster := range incompressible {
		if err := w.copyCluster(ctx, guestCluster, buffer); err != nil {
			return err
		}
	}
	return w.finish()
}

// A compressTask is the compression of one cluster.
type compressTask struct {
	blocks.Job
	guestCluster int64
	result       *blocks.Buffer // nil for zeros
	hasShrunk    bool
}

func (t *compressTask) run(ctx context.Context, worker *blocks.Worker, image *format.Image) (err error) {
	plain := worker.Pool.Buffer(clusterSize)
	if err := image.Read(ctx, plain.Data, t.guestCluster*clusterSize); err != nil || tree.IsZero(plain.Data) {
		worker.Pool.Release(plain)
		return err
	}
	t.result, t.hasShrunk, err = worker.CompressIfSmaller(plain)
	return err
}

// compressClusters stores the clusters that shrink, and returns the numbers of those that do not.
// Results are stored in the order of the disk, so the output does not depend on the number of
// workers.
func (w *writer) compressClusters(ctx context.Context, o blocks.Options) (incompressible []int64, _ error) {
	pool, err := blocks.NewPool(ctx, o, clusterSize)
	if err != nil {
		return nil, err
	}
	defer pool.Close()
	var running []*compressTask
	storeOldest := func() {
		t := running[0]
		running = running[1:]
		if !pool.Wait(&t.Job) || t.result == nil {
			return
		}
		defer pool.Release(t.result)
		if !t.hasShrunk {
			incompressible = append(incompressible, t.guestCluster)
			return
		}
		offset, err := w.append(t.result.Data)
		pool.Fail(err) // A nil error is ignored.
		w.setEntry(t.guestCluster, compressedDescriptor(offset, int64(len(t.result.Data))))
	}
	for guestCluster := int64(0); guestCluster < w.guestClusters() && pool.Err() == nil; guestCluster++ {
		w.progress(clusterSize)
		if w.image.IsHole(guestCluster*clusterSize, clusterSize) {
			continue
		}
		t := &compressTask{guestCluster: guestCluster}
		pool.Start(&t.Job, func(worker *blocks.Worker) error { return t.run(ctx, worker, w.image) })
		running = append(running, t)
		if len(running) > pool.Depth {
			storeOldest()
		}
	}
	for len(running) > 0 {
		storeOldest()
	}
	return incompressible, pool.Err()
}
