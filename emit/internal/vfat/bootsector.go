package vfat

import (
	"encoding/binary"
	"errors"

	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// A storedBootSector is a boot sector that has been read, and the geometry that it describes.
type storedBootSector struct {
	geometry
	boot        []byte // the first 512 bytes
	bpb         bpb
	bpb32       bpb32        // zero unless the filesystem is FAT32
	fields      volumeFields // zero if the boot sector is too old to have them
	activeTable int64        // the index of the FAT that is in use
}

// fieldsOffset returns where the boot sector has its [volumeFields].
func (g *geometry) fieldsOffset() int {
	if g.bits == 32 {
		return binary.Size(bpb{}) + binary.Size(bpb32{})
	}
	return binary.Size(bpb{})
}

func parseBootSector(boot []byte) (*storedBootSector, error) {
	if !Is(boot) {
		return nil, errors.New("it has no boot sector of FAT")
	}
	s := &storedBootSector{boot: boot}
	length, _ := binary.Decode(boot, le, &s.bpb) // Is has checked that boot is long enough for every structure.
	if s.bpb.FATSz16 == 0 {                      // Linux recognizes FAT32 by this field, not by the number of clusters.
		_, _ = binary.Decode(boot[length:], le, &s.bpb32)
	}
	s.setGeometry()
	const notMirrored, activeMask = 0x80, 0x0f
	if s.bpb32.ExtFlags&notMirrored != 0 {
		s.activeTable = int64(s.bpb32.ExtFlags & activeMask)
	}
	if s.clusters < 1 || s.activeTable >= s.tables || s.bits != 32 && s.rootSlots == 0 {
		return nil, errors.New("its boot sector is damaged")
	}
	_, _ = binary.Decode(boot[s.fieldsOffset():], le, &s.fields)
	if s.fields.BootSig != bootSigIDAndLabel && s.fields.BootSig != bootSigID {
		s.fields = volumeFields{}
	}
	return s, nil
}

// setGeometry derives the geometry from the BPB. The geometry counts sectors of 512 bytes,
// whatever sector size the filesystem has.
func (s *storedBootSector) setGeometry() {
	p, g := &s.bpb, &s.geometry
	unit := int64(p.BytsPerSec / sectorSize)
	g.sectors = unit * int64(p.TotSec16)
	if g.sectors == 0 {
		g.sectors = unit * int64(p.TotSec32)
	}
	g.reservedSectors = unit * int64(p.RsvdSecCnt)
	g.tables = int64(p.NumFATs)
	g.tableSectors = unit * (int64(p.FATSz16) + int64(s.bpb32.FATSz32))
	g.rootSlots = volume.RoundUp(int64(p.RootEntCnt), int64(p.BytsPerSec/slotSize))
	g.clusterSize = int64(p.BytsPerSec) * int64(p.SecPerClus)
	g.clusters = (g.sectors*sectorSize - g.clusterStart(firstCluster)) / g.clusterSize
	switch {
	case p.FATSz16 == 0:
		g.bits = 32
	case g.clusters > maxClusters12:
		g.bits = 16
	default:
		g.bits = 12
	}
	// Ignore the clusters that the FAT has no entry for, or whose numbers are reserved.
	inTable := g.tableSectors*sectorSize*8/int64(g.bits) - firstCluster
	g.clusters = min(g.clusters, inTable, int64(g.badCluster()-firstCluster))
}

// hasBootCode reports whether the sector holds a boot loader. mkfs.fat, mformat and this package write
// only a short stub that boots nothing, and those stubs end before the range that is tested.
func (s *storedBootSector) hasBootCode() bool {
	const afterStubs, beforePartitions = 256, 432
	return !tree.IsZero(s.boot[afterStubs:beforePartitions])
}

func (s *storedBootSector) isSyslinux() bool { return string(s.bpb.OEMName[:]) == "SYSLINUX" }
