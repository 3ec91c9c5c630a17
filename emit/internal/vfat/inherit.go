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

// An edited filesystem keeps the geometry and the reserved sectors of the old filesystem, and so
// its boot code. Both come from the setting boot-sectors, so they are kept even if every old
// file is dropped. The file of a boot loader must also keep its clusters. They are found through
// that file's content, which still points into the [store] of the old filesystem.

// loaderName is the boot loader file of syslinux. The boot sector holds the number of the
// file's first sector, and that sector holds the numbers of the file's other sectors.
const loaderName = "ldlinux.sys"

// maxReservedSize is the largest reserved area that a boot sector can describe, in bytes.
const maxReservedSize = math.MaxUint16 * 4096 // the most reserved sectors, of the largest size

// An oldFilesystem holds what an edited filesystem inherits from its input.
type oldFilesystem struct {
	*storedBootSector
	reserved string // the sectors before the FATs, less the zeros at their end
	label    string // the raw label in the root directory, if it is known
	fileSize int64  // of the old file or partition, if that is known

	loaderNode *tree.Node     // the file that must keep its clusters, or nil
	loader     *input.Extents // where that file lies in the old filesystem
}

// parseBootSectors parses the setting boot-sectors. It returns nil for the value none.
func parseBootSectors(text string) (*oldFilesystem, error) {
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
	old := &oldFilesystem{storedBootSector: s, reserved: reserved}
	label := strings.TrimRight(string(s.fields.VolLab[:]), " \x00")
	// Keep a label with forbidden characters here, since the setting vfat.label cannot hold it.
	if s.fields.BootSig == bootSigIDAndLabel && !IsLabel(label) {
		old.label = label
	}
	return old, nil
}

// findFiles looks for files whose content lies in the filesystem with this boot sector. Their
// store supplies the label, the size of the old file and the boot loader. If the loader has been copied,
// the file at the loader's old path is chosen, or else the first copy.
func (old *oldFilesystem) findFiles(root *tree.Node) {
	for path, n := range root.Paths() {
		s, file := storeOf(n)
		if s == nil || !bytes.Equal(s.boot, old.boot) {
			continue
		}
		old.label, old.fileSize = s.label, s.file.Size
		if file == s.loader && (old.loaderNode == nil || path == s.loaderPath) {
			old.loaderNode, old.loader = n, file
		}
	}
}

// storeOf returns the store and the extents of n's content, or nil if that is not in a FAT filesystem.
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

// inherit makes o keep the old geometry and boot code, if the new size and FAT type allow that.
// Otherwise only the label and the cluster size carry over.
func (o *Options) inherit(old oldFilesystem, root *tree.Node, warn func(string)) error {
	old.findFiles(root)
	spare := o.Size - old.sectors*sectorSize
	// A filesystem may end a little before its file or partition does, so a small remainder does not
	// count as a change of size.
	isSameSize := spare >= 0 && (spare < volume.Mebibyte || o.Size == old.fileSize)
	keepsGeometry := isSameSize && (o.Bits == 0 || o.Bits == old.bits)
	switch {
	case !keepsGeometry && old.loaderNode != nil:
		return old.loaderNode.Errorf("%w", errors.New("the boot sector records the location of this file, "+
			"which another size or kind of FAT would move; drop the file, or give its partition syslinux=true"))
	case old.isSyslinux() && old.loaderNode == nil:
		warn("the boot sector needs " + loaderName + ", which was dropped or replaced, so this vfat will not boot")
	case !keepsGeometry && old.hasBootCode():
		warn("the code in the boot sector is not kept, since this vfat has another size or kind")
	}
	if !keepsGeometry && old.bpb.BytsPerSec != sectorSize {
		const text = "the sectors of %d bytes are not kept, since this vfat has another size or kind"
		warn(fmt.Sprintf(text, old.bpb.BytsPerSec))
	}
	if !IsLabel(old.label) { // A valid label arrives through the setting vfat.label instead.
		o.Label = cmp.Or(o.Label, old.label)
	}
	o.oldClusterSize = old.clusterSize
	if keepsGeometry {
		o.old = &old
	}
	return nil
}

// checkOldGeometry fails unless the inherited geometry holds the tree below top, and the space that must stay free.
func (o *Options) checkOldGeometry(top *plannedEntry) error {
	old, slots := o.old, int64(top.slots)
	if o.Label == "" && old.label == "" {
		slots-- // The slot that listRoot counted for the label is not needed.
	}
	if old.bits != 32 && slots > old.rootSlots {
		const text = "the root directory of this vfat has %d slots, and its names take %d; move some into a directory"
		return fmt.Errorf(text, old.rootSlots, slots)
	}
	if old.clustersBelow(top)+divideUp(o.Free.Of(o.Size), old.clusterSize) > old.clusters {
		// Suggest a size that is at least 1 MiB larger, since [Options.inherit] keeps the old geometry
		// for any smaller increase.
		larger := *o
		larger.Size += volume.Mebibyte
		return larger.noSpace(top)
	}
	return nil
}

// loaderClusters returns the clusters of the loader, in the order of its content.
func (old *oldFilesystem) loaderClusters() (clusters []uint32) {
	for _, e := range old.loader.List {
		first := firstCluster + (e.Physical-old.clusterStart(firstCluster))/old.clusterSize
		for i := range e.Size / old.clusterSize {
			clusters = append(clusters, uint32(first+i))
		}
	}
	return clusters
}

// inheritedSectors returns the old reserved sectors, and updates the fields in them that an edit can
// change, such as the label. The filesystem starts diskOffset bytes into its disk.
func (w *writer) inheritedSectors(diskOffset int64, rootCluster uint32) []byte {
	old := w.old
	reserved := make([]byte, w.reservedSectors*sectorSize)
	copy(reserved, old.reserved)
	p := old.bpb
	p32 := old.bpb32
	fields := old.fields
	size := int64(p.BytsPerSec)
	// HiddSec is the first sector of the partition, which may have moved. If the field was 0, it stays 0.
	if p.HiddSec != 0 && diskOffset != 0 && diskOffset/size <= maxSectors {
		p.HiddSec = uint32(diskOffset / size)
	}
	length, _ := binary.Encode(reserved, le, p) // A sector has room for all three structures.
	if fields.BootSig != 0 {                    // BootSig is 0 if the old boot sector does not have these fields.
		fields.VolID = w.ID
		fields.State &^= stateDirty
		if w.Label != old.label && fields.BootSig == bootSigIDAndLabel {
			fields.VolLab = padded(w.Label)
		}
		_, _ = binary.Encode(reserved[w.fieldsOffset():], le, fields)
	}
	if w.bits != 32 {
		return reserved
	}
	p32.RootClus = rootCluster
	_, _ = binary.Encode(reserved[length:], le, p32)
	// sectorAt returns the first 512 bytes of a reserved sector. It returns nil if the number is 0 or out
	// of range, which is how the boot sector says that there is no such sector.
	sectorAt := func(number int64) []byte {
		if number == 0 || number >= int64(p.RsvdSecCnt) {
			return nil
		}
		return reserved[number*size:][:sectorSize]
	}
	info, backup := int64(p32.FSInfo), int64(p32.BkBootSec)
	copy(sectorAt(backup), reserved)
	// The FSInfo sector counts the free clusters. Its backup lies at the same distance from the backup boot sector.
	for _, sector := range [][]byte{sectorAt(info), sectorAt(backup + info)} {
		if sector != nil && string(sector[:4]) == fsInfoMagic {
			putFreeClusters(sector, uint32(w.freeClusters()), w.lastUsed)
		}
	}
	return reserved
}
