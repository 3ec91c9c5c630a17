// Package vfat writes a tree as FAT12, FAT16 or FAT32 with long names, and reads
// such a filesystem into a tree.
//
// Start reading at [Write], which lists the directories, gives each file and directory
// one run of clusters, and then writes everything once. [Read] is in reader.go, and
// the on-disk structures are in format.go.
//
// FAT has no owners, modes or xattrs. Its times start in 1980, and have steps of two
// seconds. A hard link becomes a copy.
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
	Offset, Size int64       // of the filesystem in its file
	Bits         int         // 12, 16 or 32; with 0, the size decides
	Free         volume.Free // how much space must stay free
	Label        string
	ID           uint32 // the volume's serial number
	Time         int64  // of the label, and of the boot loader's files
	Syslinux     bool   // install syslinux, with its files in /syslinux if that directory exists

	// WarnOfLoss is called with a warning for each entry that is left out.
	WarnOfLoss func(n *tree.Node, what string)

	old            *oldFilesystem // the filesystem whose geometry and boot code are kept, or nil
	oldClusterSize int64          // a new geometry keeps this cluster size if it can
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

// A plannedEntry is a file or a directory that is to be written, with its name and its place.
type plannedEntry struct {
	node     *tree.Node
	name     entryName
	children []*plannedEntry
	slots    int    // for a directory, how many slots its entries take
	cluster  uint32 // the entry's first cluster, or 0 if it has none
}

// A writer is the state of [Write].
type writer struct {
	Options
	geometry
	f    *os.File
	next []uint32 // the FAT: for each cluster in use, the next cluster of its chain
	buf  []byte

	usedClusters int64
	lastUsed     uint32 // the cluster that was allocated last, not counting an inherited boot loader
}

// Write makes a filesystem in f, which must hold zeros in the o.Size bytes at o.Offset. The tree must
// have passed [Limits]. Every byte is written, except for free clusters and the slack after
// the end of a file. If the content does not fit, the error is a [format.NoSpaceError].
func Write(ctx context.Context, f *os.File, root *tree.Node, o Options) error {
	if o.Syslinux {
		return writeWithSyslinux(ctx, f, root, o)
	}
	return write(ctx, f, root, o, o.Offset)
}

// write puts the filesystem at o.Offset, and records in the boot sector that it starts at diskOffset.
// The two offsets differ if f is a temporary file.
func write(ctx context.Context, f *os.File, root *tree.Node, o Options, diskOffset int64) error {
	top := listRoot(root, o.WarnOfLoss)
	g, err := o.geometryFor(top)
	if err != nil {
		return err
	}
	w := &writer{Options: o, geometry: g, f: f, buf: make([]byte, 256<<10), lastUsed: firstCluster - 1}
	// The first two entries of a FAT are reserved, and the first holds the media type.
	w.next = []uint32{endOfChain&^0xff | fixedDisk, endOfChain}
	if o.old != nil {
		w.Label = cmp.Or(w.Label, o.old.label)
		w.next[0] = endOfChain&^0xff | uint32(o.old.bpb.Media)
		w.pinLoader()
	}
	w.allocate(top)
	if err := w.writeDirectory(ctx, top, 0); err != nil { // The root has no parent.
		return err
	}
	return w.writeTables(ctx, diskOffset, top.cluster)
}

// listRoot returns the entry of the root directory, with all entries below it.
func listRoot(root *tree.Node, warnOfLoss func(n *tree.Node, what string)) *plannedEntry {
	top := &plannedEntry{node: root, slots: 1} // for the label
	listChildren(top, warnOfLoss)
	return top
}

// listChildren adds the entries below dir recursively, and gives them their stored names.
func listChildren(dir *plannedEntry, warnOfLoss func(n *tree.Node, what string)) {
	names := newAliasGenerator(dir.node)
	for _, n := range dir.node.Children() {
		if !isKept(n) {
			warnOfLoss(n, "vfat holds only files and directories, so it is left out")
			continue
		}
		e := &plannedEntry{node: n, name: names.nameFor(n.Name())}
		dir.children = append(dir.children, e)
		dir.slots += slotsFor(n.Name())
		if n.Kind == tree.Dir {
			e.slots = dotSlots
			listChildren(e, warnOfLoss)
		}
	}
}

// clustersOf returns how many clusters e takes, without the entries below it.
func (g *geometry) clustersOf(e *plannedEntry) int64 {
	switch {
	case e.node.Kind == tree.File:
		return divideUp(e.node.Content.Size, g.clusterSize)
	case e.isRoot() && g.bits != 32:
		return 0 // This root directory lies before the clusters.
	}
	return divideUp(int64(e.slots)*slotSize, g.clusterSize)
}

// appendCluster allocates a cluster as the new end of a chain. The argument previous is the chain's old end,
// or 0 if the cluster starts a new chain.
func (w *writer) appendCluster(cluster, previous uint32) {
	for len(w.next) <= int(cluster) {
		w.next = append(w.next, 0)
	}
	w.next[cluster] = endOfChain
	if previous != 0 {
		w.next[previous] = cluster
	}
	w.usedClusters++
}

// pinLoader gives the boot loader file of an edited filesystem the clusters that it had before the edit.
func (w *writer) pinLoader() {
	if w.old.loaderNode == nil {
		return
	}
	previous := uint32(0)
	for _, cluster := range w.old.loaderClusters() {
		w.appendCluster(cluster, previous)
		previous = cluster
	}
}

// allocate gives clusters to e and to all entries below it. The clusters of an entry are
// consecutive, unless an inherited boot loader is in the way.
func (w *writer) allocate(e *plannedEntry) {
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
		w.appendCluster(w.lastUsed, previous)
		previous = w.lastUsed
		e.cluster = cmp.Or(e.cluster, previous)
	}
	for _, child := range e.children {
		w.allocate(child)
	}
}

// isRoot reports whether e is the root directory, which is the only entry without a name.
func (e *plannedEntry) isRoot() bool { return e.name.short == shortName{} }

func (w *writer) freeClusters() int64 { return w.clusters - w.usedClusters }

// writeDirectory writes dir and all entries below it. The ".." of dir points to parentCluster.
func (w *writer) writeDirectory(ctx context.Context, dir *plannedEntry, parentCluster uint32) error {
	if err := context.Cause(ctx); err != nil {
		return err
	}
	size := w.clustersOf(dir) * w.clusterSize
	var to io.WriterAt = w.chainFrom(dir.cluster)
	if dir.cluster == 0 { // This is the root of FAT12 or FAT16, which lies before the clusters.
		to, size = io.NewOffsetWriter(w.f, w.Offset+w.clusterStart(0)), w.rootSlots*slotSize
	}
	if err := writePadded(ctx, to, w.encodeDirectory(dir, parentCluster), size); err != nil {
		return err
	}
	self := dir.cluster
	if dir.isRoot() {
		self = 0 // A ".." that points to the root holds 0, even in FAT32.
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

func (w *writer) writeFile(ctx context.Context, e *plannedEntry) error {
	if err := volume.WriteContent(ctx, w.chainFrom(e.cluster), 0, e.node.Content, w.buf); err != nil {
		return e.node.Errorf("%w", err)
	}
	return nil
}

// encodeDirectory returns the slots of dir.
func (w *writer) encodeDirectory(dir *plannedEntry, parentCluster uint32) []byte {
	b := make([]byte, 0, dir.slots*slotSize)
	switch {
	case !dir.isRoot():
		b = appendSlots(b, entryName{short: padded(".")}, attrDirectory, dir.node.Time, dir.cluster, 0)
		b = appendSlots(b, entryName{short: padded("..")}, attrDirectory, dir.node.Time, parentCluster, 0)
	case w.Label != "":
		b = appendSlots(b, entryName{short: padded(w.Label)}, attrVolumeID, w.Time, 0, 0)
	}
	for _, e := range dir.children {
		attributes, _ := attributesOf(e.node) // Limits has accepted them.
		if e.node.Kind == tree.Dir {
			b = appendSlots(b, e.name, attributes|attrDirectory, e.node.Time, e.cluster, 0)
		} else {
			b = appendSlots(b, e.name, attributes, e.node.Time, e.cluster, uint32(e.node.Content.Size))
		}
	}
	return b
}

// reservedArea returns the sectors before the FATs.
func (w *writer) reservedArea(diskOffset int64, rootCluster uint32) []byte {
	if w.old != nil {
		return w.inheritedSectors(diskOffset, rootCluster)
	}
	reserved := make([]byte, w.reservedSectors*sectorSize)
	copy(reserved, w.bootSector(diskOffset, w.ID, w.Label))
	if w.bits == 32 {
		copy(reserved[sectorSize:], fsInfoSector(uint32(w.freeClusters()), w.lastUsed))
		copy(reserved[backupSector*sectorSize:], reserved[:2*sectorSize])
	}
	return reserved
}

// writeTables writes the reserved sectors and the allocation tables.
func (w *writer) writeTables(ctx context.Context, diskOffset int64, rootCluster uint32) error {
	table := packTable(w.next, w.bits)
	for i := range w.tables {
		to := io.NewOffsetWriter(w.f, w.Offset+(w.reservedSectors+i*w.tableSectors)*sectorSize)
		if err := writePadded(ctx, to, table, w.tableSectors*sectorSize); err != nil {
			return err
		}
	}
	_, err := w.f.WriteAt(w.reservedArea(diskOffset, rootCluster), w.Offset)
	return err
}

// writePadded writes p, and then zeros up to size bytes in all.
func writePadded(ctx context.Context, to io.WriterAt, p []byte, size int64) error {
	if _, err := to.WriteAt(p, 0); err != nil {
		return err
	}
	return volume.WriteZeros(ctx, to, int64(len(p)), size-int64(len(p)))
}
