// Package vfat writes a tree as FAT12, FAT16 or FAT32, with long names. [Write]
// lists the directories, gives each file and directory one run of clusters, and
// then writes everything once. FAT has no owners, modes or xattrs, and times only
// from 1980, in steps of two seconds. A hard link becomes a copy.
package vfat

import (
	"context"
	"fmt"
	"os"

	"mogrify/emit/internal/tool"
	"mogrify/transform/tree"
)

// Options describe the filesystem.
type Options struct {
	Offset, Size int64 // of the filesystem in its file
	Label        string
	ID           uint32
	Time         int64 // of the label, and of the boot loader's files
	Syslinux     bool  // install that boot loader, with its files in /syslinux
	Lose         func(n *tree.Node, what string)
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
}

// Write makes a filesystem in f, which must hold zeros there. The tree must have
// passed [Limits].
func Write(ctx context.Context, f *os.File, root *tree.Node, o Options) error {
	if o.Syslinux {
		return writeWithSyslinux(ctx, f, root, o)
	}
	return write(ctx, f, root, o, o.Offset)
}

// write puts the filesystem at o.Offset, and records that it starts at onDisk.
func write(ctx context.Context, f *os.File, root *tree.Node, o Options, onDisk int64) error {
	if o.Size/sectorSize > maxSectors {
		return fmt.Errorf("vfat holds only filesystems under %d TiB", (maxSectors+1)*sectorSize>>40)
	}
	w := &writer{Options: o, f: f, buf: make([]byte, 256<<10), next: []uint32{endOfChain&^0xff | fixedDisk, endOfChain}}
	top := &entry{node: root, slots: 1} // for the label
	w.list(top)

	var ok bool
	w.geometry, ok = newGeometry(o.Size, top.slots)
	if !ok || !w.place(top) {
		return tool.ErrFull
	}
	if err := w.writeDirectory(ctx, top, 0); err != nil {
		return err
	}
	return w.writeTables(onDisk)
}

// list finds the entries below dir, with their names.
func (w *writer) list(dir *entry) {
	names := newNamer(dir.node)
	for _, n := range dir.node.Children() {
		if !isKept(n) {
			w.Lose(n, "vfat holds only files and directories, so it is left out")
			continue
		}
		e := &entry{node: n, name: names.of(n.Name())}
		dir.children = append(dir.children, e)
		dir.slots += slotsFor(n.Name())
		if n.Kind == tree.Dir {
			e.slots = dotSlots
			w.list(e)
		}
	}
}

// place gives clusters to e and all below it, and reports whether they fit.
func (w *writer) place(e *entry) bool {
	size := int64(e.slots) * slotSize
	switch {
	case e.node.Kind == tree.File:
		size = e.node.Content.Size
	case e.isRoot() && w.bits != 32:
		size = 0 // it lies before the clusters
	}
	count := divideUp(size, w.clusterSize)
	if count > w.freeClusters() {
		return false
	}
	if count > 0 {
		e.cluster = uint32(len(w.next))
		for range count - 1 {
			w.next = append(w.next, uint32(len(w.next))+1)
		}
		w.next = append(w.next, endOfChain)
	}
	for _, child := range e.children {
		if !w.place(child) {
			return false
		}
	}
	return true
}

func (e *entry) isRoot() bool { return e.name.short == shortName{} }

func (w *writer) freeClusters() int64 { return w.clusters + firstCluster - int64(len(w.next)) }

// writeDirectory writes dir and all below it. Its parent starts at that cluster.
func (w *writer) writeDirectory(ctx context.Context, dir *entry, parent uint32) error {
	if err := context.Cause(ctx); err != nil {
		return err
	}
	if err := w.writeAt(w.listing(dir, parent), w.clusterStart(dir.cluster)); err != nil {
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
	if err := e.node.Content.CopyTo(ctx, w.f, w.Offset+w.clusterStart(e.cluster), w.buf); err != nil {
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
		if e.node.Kind == tree.Dir {
			b = appendSlot(b, e.name, isDirectory, e.node.Time, e.cluster, 0)
		} else {
			b = appendSlot(b, e.name, isArchive, e.node.Time, e.cluster, uint32(e.node.Content.Size))
		}
	}
	return b
}

// writeTables writes the reserved sectors and the allocation tables.
func (w *writer) writeTables(onDisk int64) error {
	head := w.bootSector(onDisk, w.ID, w.Label)
	if w.bits == 32 {
		head = append(head, infoSector(uint32(w.freeClusters()), uint32(len(w.next))-1)...)
		if err := w.writeAt(head, backupSector*sectorSize); err != nil {
			return err
		}
	}
	table := packTable(w.next, w.bits)
	for i := range int64(tables) {
		if err := w.writeAt(table, (w.reservedSectors+i*w.tableSectors)*sectorSize); err != nil {
			return err
		}
	}
	return w.writeAt(head, 0)
}

func (w *writer) writeAt(p []byte, offset int64) error {
	_, err := w.f.WriteAt(p, w.Offset+offset)
	return err
}
