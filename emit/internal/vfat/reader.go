package vfat

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// Is reports whether a file that starts with head is a FAT filesystem. FAT has no
// magic, so the parameters in its boot sector must make sense.
func Is(head []byte) bool {
	var p parameters
	if len(head) < sectorSize {
		return false
	}
	_, _ = binary.Decode(head, le, &p) // It is long enough.
	isPowerOfTwo := func(n uint16) bool { return n != 0 && n&(n-1) == 0 }
	return isPowerOfTwo(p.SectorSize) && p.SectorSize >= sectorSize && p.SectorSize <= 4096 &&
		isPowerOfTwo(uint16(p.SectorsPerCluster)) && p.ReservedSectors != 0 && p.Tables >= 1 && p.Tables <= 4 &&
		(p.Medium >= fixedDisk || p.Medium == 0xf0) && (p.Sectors16 != 0 || p.Sectors32 != 0) &&
		(p.Jump[0] == 0xeb || p.Jump[0] == 0xe9 || string(head[sectorSize-2:sectorSize]) == "\x55\xaa") &&
		!hasPartitions(head)
}

// hasPartitions tells an MBR from a boot sector, since an MBR can have the parameters
// of a filesystem that the disk held before. mformat and mkfs.fat write a table whose
// only partition starts at sector 0 and is the filesystem itself, which does not count.
func hasPartitions(sector []byte) bool {
	const tableOffset, entrySize, active = 446, 16, 0x80
	found := false
	for entry := range slices.Chunk(sector[tableOffset:sectorSize-2], entrySize) {
		if entry[0]&^active != 0 {
			return false
		}
		kind, start, size := entry[4], le.Uint32(entry[8:]), le.Uint32(entry[12:])
		found = found || kind != 0 && start != 0 && size != 0
	}
	return found
}

// A store is a filesystem that has been read. A reference is an index into files.
type store struct {
	geometry
	file  *input.File
	files []storedFile

	boot       []byte // the first 512 bytes
	parameters parameters
	extended   parameters32
	fields     volumeFields // zero if the boot sector is too old to have them
	label      string       // the bytes in the root directory
	loader     *storedFile  // the file whose place the boot sector holds, or nil
}

type storedFile struct {
	*input.Extents
	attributes byte
}

// Open implements [tree.Store].
func (s *store) Open(ref, _ int64) (tree.Handle, error) { return s.files[ref].Extents, nil }

// A reader is the state of [Read].
type reader struct {
	*store
	ctx   context.Context
	image *input.Image

	tableStart int64  // the offset of the table that is in use
	page       []byte // the part of that table that was read last
	pageStart  int64
	used       map[uint32]uint64 // a bit for each cluster that has an owner, in words of 64
}

// Read adds the entries of the FAT filesystem f to an image. Their contents stay in f.
func Read(ctx context.Context, f *input.File, image *input.Image) error {
	r := &reader{store: &store{file: f}, ctx: ctx, image: image, used: map[uint32]uint64{}}
	if err := r.readBootSector(); err != nil {
		return err
	}
	// The root has no slot, and so no time.
	root := &tree.Inode{Kind: tree.Dir, Mode: 0o755, Time: earliest}
	if err := image.Add(".", root); err != nil {
		return err
	}
	root.Links = 1
	if err := r.readDirectory(image.Root, "", r.extended.RootCluster); err != nil {
		return err
	}
	r.describe()
	return nil
}

// fieldsOffset returns where the boot sector has its [volumeFields].
func (g *geometry) fieldsOffset() int {
	if g.bits == 32 {
		return binary.Size(parameters{}) + binary.Size(parameters32{})
	}
	return binary.Size(parameters{})
}

func (r *reader) readBootSector() (err error) {
	r.boot, err = r.file.Bytes(0, sectorSize)
	if err != nil {
		return err
	}
	if !Is(r.boot) {
		return errors.New("it has no boot sector of FAT")
	}
	p := &r.parameters
	length, _ := binary.Decode(r.boot, le, p)
	if p.TableSectors16 == 0 { // Linux tells FAT32 by this, and not by the number of clusters.
		_, _ = binary.Decode(r.boot[length:], le, &r.extended)
	}
	if err := r.readGeometry(); err != nil {
		return err
	}
	_, _ = binary.Decode(r.boot[r.fieldsOffset():], le, &r.fields)
	if r.fields.Signature != hasIDAndLabel && r.fields.Signature != hasID {
		r.fields = volumeFields{}
	}
	r.image.After.NoteEnd(r.file, r.sectors*sectorSize)
	return nil
}

// readGeometry counts in sectors of 512 bytes, whatever size the filesystem's have.
func (r *reader) readGeometry() error {
	p, g := &r.parameters, &r.geometry
	unit := int64(p.SectorSize / sectorSize)
	g.sectors = unit * int64(p.Sectors16)
	if g.sectors == 0 {
		g.sectors = unit * int64(p.Sectors32)
	}
	g.reservedSectors = unit * int64(p.ReservedSectors)
	g.tables = int64(p.Tables)
	g.tableSectors = unit * (int64(p.TableSectors16) + int64(r.extended.TableSectors))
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

	const notMirrored, activeMask = 0x80, 0x0f
	active := int64(0)
	if r.extended.Flags&notMirrored != 0 {
		active = int64(r.extended.Flags & activeMask)
	}
	r.tableStart = (g.reservedSectors + active*g.tableSectors) * sectorSize
	switch {
	case g.clusters < 1 || active >= g.tables || g.bits != 32 && g.rootSlots == 0:
		return errors.New("its boot sector is damaged")
	case g.sectors*sectorSize > r.file.Size:
		return fmt.Errorf("it is cut short, at %d of %d bytes", r.file.Size, g.sectors*sectorSize)
	}
	return nil
}

// badCluster returns the mark of a bad cluster in the table. All larger numbers end a chain.
func (g *geometry) badCluster() uint32 { return (1<<min(g.bits, 28) - 1) &^ 8 }

// nextCluster returns the table's entry for a cluster.
func (r *reader) nextCluster(cluster uint32) (uint32, error) {
	const pageSize = 3 << 12 // No entry of 12 bits lies across a multiple of three bytes.
	offset := int64(cluster) * int64(r.bits) / 8
	start := offset - offset%pageSize
	if r.page == nil || start != r.pageStart {
		page, err := r.file.Bytes(r.tableStart+start, min(pageSize, r.tableSectors*sectorSize-start))
		if err != nil {
			return 0, err
		}
		r.page, r.pageStart = page, start
	}
	entry := r.page[offset-start:]
	switch {
	case r.bits == 32:
		return le.Uint32(entry) & endOfChain, nil
	case r.bits == 16:
		return uint32(le.Uint16(entry)), nil
	case cluster%2 == 0:
		return uint32(le.Uint16(entry) & 0xfff), nil
	}
	return uint32(le.Uint16(entry) >> 4), nil
}

// readChain follows a chain until it ends or has that many bytes, and returns how many it has.
func (r *reader) readChain(cluster uint32, most int64) (chain *input.Extents, size int64, err error) {
	chain = &input.Extents{File: r.file}
	for ; size < most && cluster <= r.badCluster(); size += r.clusterSize {
		word, bit := cluster/64, uint64(1)<<(cluster%64)
		switch {
		case cluster < firstCluster || int64(cluster) >= firstCluster+r.clusters:
			return nil, 0, errors.New("its chain of clusters is broken; fsck.vfat may repair it")
		case r.used[word]&bit != 0:
			return nil, 0, fmt.Errorf("its cluster %d is used twice; fsck.vfat may repair it", cluster)
		}
		r.used[word] |= bit
		if chain.Append(input.Extent{Logical: size, Physical: r.clusterStart(cluster), Size: r.clusterSize}) {
			const extentSize = 64 // with the spare room of the list, and a word of used
			if err := r.image.Spend(extentSize); err != nil {
				return nil, 0, err
			}
		}
		cluster, err = r.nextCluster(cluster)
		if err != nil {
			return nil, 0, err
		}
	}
	return chain, size, nil
}

// describe adds the set lines with which a new filesystem has the identity of this one.
func (r *reader) describe() {
	if r.label != "" && IsLabel(r.label) { // An edit takes any other label from the store.
		r.image.Set("vfat.label", r.label)
	}
	r.image.Set("vfat.uuid", fmt.Sprintf("%04X-%04X", r.fields.ID>>16, r.fields.ID&0xffff))
	size := r.sectors * sectorSize
	if r.file.Size-size < volume.Mebibyte { // mkfs.fat leaves out the last part of a track.
		size = r.file.Size
	}
	r.image.Set("vfat.size", strconv.FormatInt(size, 10))
	r.image.Set("vfat.fat", strconv.Itoa(r.bits))
}
