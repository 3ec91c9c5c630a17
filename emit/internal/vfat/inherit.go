package vfat

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"strings"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// An edited filesystem keeps the geometry and the reserved sectors of the old one, and
// with those its boot code. They come from the setting boot-sectors, so they do not depend
// on any old file staying. The place of a loader is found through its content.

// loaderName is the file of syslinux. The boot sector holds the number of its first
// sector, and that sector holds the numbers of the others.
const loaderName = "ldlinux.sys"

// maxReservedSize is the most that a boot sector can state, in bytes.
const maxReservedSize = math.MaxUint16 * 4096

// An inheritance is what a new filesystem takes from an old one.
type inheritance struct {
	*storedBootSector
	reserved string // the sectors before the tables, less the zeros at their end
	label    string // the bytes in the root directory, if they are known
	fileSize int64  // of the old file or partition, if that is known

	loaderNode *tree.Node // the file that must keep its clusters, or nil
	loader     *input.Extents
}

// parseBootSectors returns nil for the value none.
func parseBootSectors(text string) (*inheritance, error) {
	reserved, err := volume.ParseRuns(text, maxReservedSize)
	if err != nil || reserved == "" {
		return nil, err
	}
	boot := make([]byte, sectorSize)
	copy(boot, reserved)
	s, err := parseBootSector(boot)
	if err != nil {
		return nil, err
	}
	old := &inheritance{storedBootSector: s, reserved: reserved}
	label := strings.TrimRight(string(s.fields.Label[:]), " \x00")
	if s.fields.Signature == hasIDAndLabel && !IsLabel(label) { // The setting label cannot hold it.
		old.label = label
	}
	return old, nil
}

// findFiles notes what the files of the tree tell of the filesystem with this boot sector.
func (old *inheritance) findFiles(root *tree.Node) {
	for n := range root.All() {
		s, file := storeOf(n)
		if s == nil || !bytes.Equal(s.boot, old.boot) {
			continue
		}
		old.label, old.fileSize = s.label, s.file.Size
		if file == s.loader && old.loaderNode == nil {
			old.loaderNode, old.loader = n, file
		}
	}
}

// storeOf returns nil unless the content of n lies in a FAT filesystem.
func storeOf(n *tree.Node) (*store, *input.Extents) {
	if n.Kind != tree.File {
		return nil, nil
	}
	from, ref := n.Content.Store()
	s, ok := from.(*store)
	if !ok {
		return nil, nil
	}
	return s, s.files[ref]
}

// inherit has the new filesystem take after the old one, if its size and its kind allow that.
func (o *Options) inherit(old inheritance, root *tree.Node, warn func(string)) error {
	old.findFiles(root)
	spare := o.Size - old.sectors*sectorSize
	isSameSize := spare >= 0 && (spare < volume.Mebibyte || o.Size == old.fileSize)
	fits := isSameSize && (o.Bits == 0 || o.Bits == old.bits)
	switch {
	case !fits && old.loaderNode != nil:
		return old.loaderNode.Errorf("%w", errors.New("the boot sector holds the place of this file, "+
			"which another size or kind of FAT would move; drop the file, or give its partition syslinux=true"))
	case old.isSyslinux() && old.loaderNode == nil:
		warn("the boot sector needs " + loaderName + ", which was dropped or replaced, so this vfat will not boot")
	case !fits && old.hasBootCode():
		warn("the code in the boot sector is not kept, since this vfat has another size or kind")
	}
	if !fits && old.parameters.SectorSize != sectorSize {
		const text = "the sectors of %d bytes are not kept, since this vfat has another size or kind"
		warn(fmt.Sprintf(text, old.parameters.SectorSize))
	}
	if !IsLabel(old.label) {
		o.Label = cmp.Or(o.Label, old.label)
	}
	o.oldClusterSize = old.clusterSize
	if fits {
		o.old = &old
	}
	return nil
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
func (w *writer) inheritedSectors(onDisk int64, rootCluster uint32) []byte {
	old := w.old
	reserved := make([]byte, w.reservedSectors*sectorSize)
	copy(reserved, old.reserved)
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
		return reserved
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
	return reserved
}
