package vfat

import (
	"encoding/binary"
	"errors"
	"fmt"

	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// An edited filesystem keeps the geometry and the reserved sectors of the old one, and
// with those its boot code. The old filesystem is found through the contents of the
// files, so it makes no difference whether it was a file or a partition.

// loaderName is the file of syslinux. The boot sector holds the number of its first
// sector, and that sector holds the numbers of the others.
const loaderName = "ldlinux.sys"

// An inheritance is what a new filesystem takes from an old one.
type inheritance struct {
	*store
	loaderNode *tree.Node // the file that must keep its clusters, or nil
}

// storedFileOf returns nil unless the content of n lies in a FAT filesystem.
func storedFileOf(n *tree.Node) (*store, *storedFile) {
	if n.Kind != tree.File {
		return nil, nil
	}
	from, ref := n.Content.Store()
	s, ok := from.(*store)
	if !ok {
		return nil, nil
	}
	return s, &s.files[ref]
}

// attributesOf returns the attributes of a file. One that comes from FAT stays hidden or read-only.
func attributesOf(n *tree.Node) byte {
	if _, file := storedFileOf(n); file != nil {
		return file.attributes & (isReadOnly | isHidden | isSystem | isArchive)
	}
	return isArchive
}

// findOld returns the filesystem whose loader is in the tree, or else the one with that ID, or nil.
func findOld(root *tree.Node, id uint32) *inheritance {
	var old *inheritance
	for n := range root.All() {
		s, file := storedFileOf(n)
		switch {
		case s == nil:
		case s.loader != nil && s.loader.Extents == file.Extents:
			return &inheritance{s, n}
		case old == nil && s.fields.ID == id:
			old = &inheritance{store: s}
		}
	}
	return old
}

// inherit has the new filesystem take after the old one, if its size and its kind allow that.
func (o *Options) inherit(root *tree.Node, warn func(string)) error {
	old := findOld(root, o.ID)
	if old == nil || o.Syslinux {
		return nil
	}
	spare := o.Size - old.sectors*sectorSize
	isSameSize := spare >= 0 && (spare < volume.Mebibyte || o.Size == old.file.Size)
	fits := isSameSize && (o.Bits == 0 || o.Bits == old.bits)
	switch {
	case !fits && old.loaderNode != nil:
		return old.loaderNode.Errorf("%w", errors.New("the boot sector holds the place of this file, "+
			"which another size or kind of FAT would move; drop the file, or give its partition syslinux=true"))
	case old.loader != nil && old.loaderNode == nil:
		warn("the boot sector needs " + loaderName + ", which was dropped or replaced, so this vfat will not boot")
	case !fits && old.hasBootCode():
		warn("the code in the boot sector is not kept, since this vfat has another size or kind")
	}
	if fits {
		o.old = old
	}
	return nil
}

// hasBootCode tells a loader from the stubs of mkfs.fat, mformat and this package, which end early.
func (s *store) hasBootCode() bool {
	const afterStubs, beforePartitions = 256, 432
	return !tree.IsZero(s.boot[afterStubs:beforePartitions])
}

// checkRoom fails unless the old geometry holds top, with that many bytes free.
func (old *inheritance) checkRoom(top *entry, free int64, label string) error {
	slots := int64(top.slots)
	if label == "" && old.label == "" {
		slots--
	}
	if old.bits != 32 && slots > old.rootSlots {
		const text = "the root directory of this vfat has %d slots, and its names take %d; move some into a directory"
		return fmt.Errorf(text, old.rootSlots, slots)
	}
	if old.clustersBelow(top)+divideUp(free, old.clusterSize) > old.clusters {
		return errOldIsFull
	}
	return nil
}

var errOldIsFull = errors.New("the content does not fit in the old geometry")

// loaderClusters returns the clusters of the loader, in the order of its content.
func (old *inheritance) loaderClusters() (clusters []uint32) {
	for _, e := range old.loader.List {
		first := firstCluster + (e.Physical-old.clusterStart(firstCluster))/old.clusterSize
		for i := range e.Size / old.clusterSize {
			clusters = append(clusters, uint32(first+i))
		}
	}
	return clusters
}

// inheritedSectors returns the old reserved sectors, with the fields that have changed.
func (w *writer) inheritedSectors(onDisk int64, rootCluster uint32) ([]byte, error) {
	old := w.old
	reserved, err := old.file.Bytes(0, w.reservedSectors*sectorSize)
	if err != nil {
		return nil, old.file.Explain(err)
	}
	p, extended, fields := old.parameters, old.extended, old.fields
	size := int64(p.SectorSize)
	if p.Start != 0 && onDisk != 0 && onDisk/size <= maxSectors { // The partition may have moved.
		p.Start = uint32(onDisk / size)
	}
	length, _ := binary.Encode(reserved, le, p) // A sector has room for all three structures.
	if fields.Signature != 0 {
		fields.ID = w.ID
		fields.State &^= isMounted
		if w.Label != old.label && fields.Signature == hasIDAndLabel {
			fields.Label = padded(w.Label)
		}
		_, _ = binary.Encode(reserved[w.fieldsOffset():], le, fields)
	}
	if w.bits != 32 {
		return reserved, nil
	}
	extended.RootCluster = rootCluster
	_, _ = binary.Encode(reserved[length:], le, extended)
	sectorAt := func(number int64) []byte {
		if number == 0 || number >= int64(p.ReservedSectors) {
			return nil
		}
		return reserved[number*size:][:sectorSize]
	}
	info, backup := int64(extended.InfoSector), int64(extended.BackupSector)
	copy(sectorAt(backup), reserved)
	for _, sector := range [][]byte{sectorAt(info), sectorAt(backup + info)} {
		if sector != nil && string(sector[:4]) == infoMagic {
			putFreeClusters(sector, uint32(w.freeClusters()), w.lastUsed)
		}
	}
	return reserved, nil
}
