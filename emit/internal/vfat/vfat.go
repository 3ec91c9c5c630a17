// Package vfat writes a tree as FAT12, FAT16 or FAT32, with long names. [Write]
// lists the directories, gives each file and directory one run of clusters, and
// then writes everything once. FAT has no owners, modes or xattrs, and times only
// from 1980, in steps of two seconds. A hard link becomes a copy. [Read] reads
// all three kinds.
package vfat

import (
	"cmp"
	"context"
	"io"
	"os"

	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// Options describe the filesystem.
type Options struct {
	Offset, Size int64 // of the filesystem in its file
	Bits         int   // 12, 16 or 32; with 0, the size decides
	Free         volume.Free
	Label        string
	ID           uint32
	Time         int64 // of the label, and of the boot loader's files
	Syslinux     bool  // install that boot loader, with its files in /syslinux
	Lose         func(n *tree.Node, what string)

	old            *inheritance // the filesystem whose geometry and boot code are kept, or nil
	oldClusterSize int64        // which a new geometry takes if it can
}

// Needs returns about how many bytes root takes.
func Needs(root *tree.Node) int64 {
	var content, entries int64
	for n := range root.All() {
		entries++
		if n.Kind == tree.File {
			content += n.Content.Size
		}
	}
	// Each entry wastes up to a cluster, and clusters grow with the filesystem.
	needs := content + entries*4096
	return content + entries*max(4096, fat32ClusterSize(2*needs))
}

// An entry is a file or a directory, and its place.
type entry struct {
	node     *tree.Node
	name     name
	children []*entry
	slots    int    // that a directory's listing takes
	cluster  uint32 // the first; 0 if it has none
}

type writer struct {
	Options
	geometry
	f    *os.File
	next []uint32 // for each cluster in use, the one after it
	buf  []byte

	used     int64  // how many clusters have been given out
	lastUsed uint32 // the last of those, apart from an old loader's
}

// Write makes a filesystem in f, which must hold zeros there. The tree must have
// passed [Limits]. Every byte is written but those of free clusters, and those
// after the end of a file. If the content does not fit, the error is a
// [format.NoSpaceError].
func Write(ctx context.Context, f *os.File, root *tree.Node, o Options) error {
	if o.Syslinux {
		return writeWithSyslinux(ctx, f, root, o)
	}
	return write(ctx, f, root, o, o.Offset)
}

// write puts the filesystem at o.Offset, and records that it starts at onDisk.
func write(ctx context.Context, f *os.File, root *tree.Node, o Options, onDisk int64) error {
	top := listRoot(root, o.Lose)
	g, err := o.geometryFor(top)
	if err != nil {
		return err
	}
	w := &writer{Options: o, geometry: g, f: f, buf: make([]byte, 256<<10), lastUsed: firstCluster - 1}
	w.next = []uint32{endOfChain&^0xff | fixedDisk, endOfChain}
	if o.old != nil {
		w.Label = cmp.Or(w.Label, o.old.label)
		w.next[0] = endOfChain&^0xff | uint32(o.old.parameters.Medium)
		w.placeLoader()
	}
	w.place(top)
	if err := w.writeDirectory(ctx, top, 0); err != nil {
		return err
	}
	return w.writeTables(ctx, onDisk, top.cluster)
}

// listRoot returns the entry of the root directory, with all below it.
func listRoot(root *tree.Node, lose func(n *tree.Node, what string)) *entry {
	top := &entry{node: root, slots: 1} // for the label
	list(top, lose)
	return top
}

// list finds the entries below dir, with their names.
func list(dir *entry, lose func(n *tree.Node, what string)) {
	names := newNamer(dir.node)
	for _, n := range dir.node.Children() {
		if !isKept(n) {
			lose(n, "vfat holds only files and directories, so it is left out")
			continue
		}
		e := &entry{node: n, name: names.of(n.Name())}
		dir.children = append(dir.children, e)
		dir.slots += slotsFor(n.Name())
		if n.Kind == tree.Dir {
			e.slots = dotSlots
			list(e, lose)
		}
	}
}

// clustersOf returns how many clusters e takes, without the entries below it.
func (g *geometry) clustersOf(e *entry) int64 {
	switch {
	case e.node.Kind == tree.File:
		return divideUp(e.node.Content.Size, g.clusterSize)
	case e.isRoot() && g.bits != 32:
		return 0 // It lies before the clusters.
	}
	return divideUp(int64(e.slots)*slotSize, g.clusterSize)
}

// take makes a cluster the end of a chain, after previous unless that is 0.
func (w *writer) take(cluster, previous uint32) {
	for len(w.next) <= int(cluster) {
		w.next = append(w.next, 0)
	}
	w.next[cluster] = endOfChain
	if previous != 0 {
		w.next[previous] = cluster
	}
	w.used++
}

// placeLoader gives the loader of an edited filesystem the clusters that it had.
func (w *writer) placeLoader() {
	if w.old.loaderNode == nil {
		return
	}
	previous := uint32(0)
	for _, cluster := range w.old.loaderClusters() {
		w.take(cluster, previous)
		previous = cluster
	}
}

// place gives clusters to e and all below it. They are in one run, unless an old loader is in the way.
func (w *writer) place(e *entry) {
	if w.old != nil && e.node == w.old.loaderNode {
		e.cluster = w.old.loaderClusters()[0]
		return
	}
	previous := uint32(0)
	for range w.clustersOf(e) {
		w.lastUsed++
		for int(w.lastUsed) < len(w.next) && w.next[w.lastUsed] != 0 {
			w.lastUsed++
		}
		w.take(w.lastUsed, previous)
		previous = w.lastUsed
		e.cluster = cmp.Or(e.cluster, previous)
	}
	for _, child := range e.children {
		w.place(child)
	}
}

func (e *entry) isRoot() bool { return e.name.short == shortName{} }

func (w *writer) freeClusters() int64 { return w.clusters - w.used }

// writeDirectory writes dir and all below it. Its parent starts at that cluster.
func (w *writer) writeDirectory(ctx context.Context, dir *entry, parent uint32) error {
	if err := context.Cause(ctx); err != nil {
		return err
	}
	size := w.clustersOf(dir) * w.clusterSize
	var to io.WriterAt = w.chainFrom(dir.cluster)
	if dir.cluster == 0 {
		to, size = io.NewOffsetWriter(w.f, w.Offset+w.clusterStart(0)), w.rootSlots*slotSize
	}
	if err := writePadded(ctx, to, w.listing(dir, parent), size); err != nil {
		return err
	}
	self := dir.cluster
	if dir.isRoot() {
		self = 0 // ".." says so even in FAT32
	}
	for _, e := range dir.children {
		var err error
		if e.node.Kind == tree.Dir {
			err = w.writeDirectory(ctx, e, self)
		} else {
			err = w.writeFile(ctx, e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) writeFile(ctx context.Context, e *entry) error {
	if err := volume.WriteContent(ctx, w.chainFrom(e.cluster), 0, e.node.Content, w.buf); err != nil {
		return e.node.Errorf("%w", err)
	}
	return nil
}

func (w *writer) listing(dir *entry, parent uint32) []byte {
	b := make([]byte, 0, dir.slots*slotSize)
	switch {
	case !dir.isRoot():
		b = appendSlot(b, name{short: padded(".")}, isDirectory, dir.node.Time, dir.cluster, 0)
		b = appendSlot(b, name{short: padded("..")}, isDirectory, dir.node.Time, parent, 0)
	case w.Label != "":
		b = appendSlot(b, name{short: padded(w.Label)}, isVolumeLabel, w.Time, 0, 0)
	}
	for _, e := range dir.children {
		attributes, _ := attributesOf(e.node) // Limits has accepted them.
		if e.node.Kind == tree.Dir {
			b = appendSlot(b, e.name, attributes|isDirectory, e.node.Time, e.cluster, 0)
		} else {
			b = appendSlot(b, e.name, attributes, e.node.Time, e.cluster, uint32(e.node.Content.Size))
		}
	}
	return b
}

// reservedArea returns the sectors before the tables.
func (w *writer) reservedArea(onDisk int64, rootCluster uint32) []byte {
	if w.old != nil {
		return w.inheritedSectors(onDisk, rootCluster)
	}
	reserved := make([]byte, w.reservedSectors*sectorSize)
	copy(reserved, w.bootSector(onDisk, w.ID, w.Label))
	if w.bits == 32 {
		copy(reserved[sectorSize:], infoSector(uint32(w.freeClusters()), w.lastUsed))
		copy(reserved[backupSector*sectorSize:], reserved[:2*sectorSize])
	}
	return reserved
}

// writeTables writes the reserved sectors and the allocation tables.
func (w *writer) writeTables(ctx context.Context, onDisk int64, rootCluster uint32) error {
	table := packTable(w.next, w.bits)
	for i := range w.tables {
		to := io.NewOffsetWriter(w.f, w.Offset+(w.reservedSectors+i*w.tableSectors)*sectorSize)
		if err := writePadded(ctx, to, table, w.tableSectors*sectorSize); err != nil {
			return err
		}
	}
	_, err := w.f.WriteAt(w.reservedArea(onDisk, rootCluster), w.Offset)
	return err
}

// writePadded writes p, and then zeros up to size bytes in all.
func writePadded(ctx context.Context, to io.WriterAt, p []byte, size int64) error {
	if _, err := to.WriteAt(p, 0); err != nil {
		return err
	}
	return volume.WriteZeros(ctx, to, int64(len(p)), size-int64(len(p)))
}
