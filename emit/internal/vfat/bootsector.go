package vfat

import (
	"encoding/binary"
	"errors"

	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// A storedBootSector is a boot sector that has been read, and the geometry that it states.
type storedBootSector struct {
	geometry
	boot        []byte // the first 512 bytes
	parameters  parameters
	extended    parameters32
	fields      volumeFields // zero if the boot sector is too old to have them
	activeTable int64
}

// fieldsOffset returns where the boot sector has its [volumeFields].
func (g *geometry) fieldsOffset() int {
	if g.bits == 32 {
		return binary.Size(parameters{}) + binary.Size(parameters32{})
	}
	return binary.Size(parameters{})
}

func parseBootSector(boot []byte) (*storedBootSector, error) {
	if !Is(boot) {
		return nil, errors.New("it has no boot sector of FAT")
	}
	s := &storedBootSector{boot: boot}
	length, _ := binary.Decode(boot, le, &s.parameters)
	if s.parameters.TableSectors16 == 0 { // Linux tells FAT32 by this, and not by the number of clusters.
		_, _ = binary.Decode(boot[length:], le, &s.extended)
	}
	s.setGeometry()
	const notMirrored, activeMask = 0x80, 0x0f
	if s.extended.Flags&notMirrored != 0 {
		s.activeTable = int64(s.extended.Flags & activeMask)
	}
	if s.clusters < 1 || s.activeTable >= s.tables || s.bits != 32 && s.rootSlots == 0 {
		return nil, errors.New("its boot sector is damaged")
	}
	_, _ = binary.Decode(boot[s.fieldsOffset():], le, &s.fields)
	if s.fields.Signature != hasIDAndLabel && s.fields.Signature != hasID {
		s.fields = volumeFields{}
	}
	return s, nil
}

// setGeometry counts in sectors of 512 bytes, whatever size the filesystem's have.
func (s *storedBootSector) setGeometry() {
	p, g := &s.parameters, &s.geometry
	unit := int64(p.SectorSize / sectorSize)
	g.sectors = unit * int64(p.Sectors16)
	if g.sectors == 0 {
		g.sectors = unit * int64(p.Sectors32)
	}
	g.reservedSectors = unit * int64(p.ReservedSectors)
	g.tables = int64(p.Tables)
	g.tableSectors = unit * (int64(p.TableSectors16) + int64(s.extended.TableSectors))
	g.rootSlots = volume.RoundUp(int64(p.RootSlots), int64(p.SectorSize/slotSize))
	g.clusterSize = int64(p.SectorSize) * int64(p.SectorsPerCluster)
	g.clusters = (g.sectors*sectorSize - g.clusterStart(firstCluster)) / g.clusterSize
	switch {
	case p.TableSectors16 == 0:
		g.bits = 32
	case g.clusters > maxClusters12:
		g.bits = 16
	default:
		g.bits = 12
	}
	inTable := g.tableSectors*sectorSize*8/int64(g.bits) - firstCluster
	g.clusters = min(g.clusters, inTable, int64(g.badCluster()-firstCluster))
}

// hasBootCode tells a loader from the stubs of mkfs.fat, mformat and this package, which end early.
func (s *storedBootSector) hasBootCode() bool {
	const afterStubs, beforePartitions = 256, 432
	return !tree.IsZero(s.boot[afterStubs:beforePartitions])
}

func (s *storedBootSector) isSyslinux() bool { return string(s.parameters.Maker[:]) == "SYSLINUX" }
