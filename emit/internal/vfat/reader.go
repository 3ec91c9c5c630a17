package vfat

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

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
	*storedBootSector
	file  *input.File
	files []*input.Extents

	label  string         // the bytes in the root directory
	loader *input.Extents // the file whose place the boot sector holds, or nil
}

// Open implements [tree.Store].
func (s *store) Open(ref, _ int64) (tree.Handle, error) { return s.files[ref], nil }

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
	return r.describe()
}

func (r *reader) readBootSector() error {
	boot, err := r.file.Bytes(0, sectorSize)
	if err != nil {
		return err
	}
	r.storedBootSector, err = parseBootSector(boot)
	if err != nil {
		return err
	}
	if r.sectors*sectorSize > r.file.Size {
		return fmt.Errorf("it is cut short, at %d of %d bytes", r.file.Size, r.sectors*sectorSize)
	}
	r.tableStart = (r.reservedSectors + r.activeTable*r.tableSectors) * sectorSize
	r.image.After.NoteEnd(r.file, r.sectors*sectorSize)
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
func (r *reader) describe() error {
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
	if r.isPlain() {
		return nil
	}
	runs, err := r.reservedRuns()
	if err != nil {
		return err
	}
	r.image.Set("vfat.boot-sectors", strings.Join(runs, ","))
	return nil
}

// isPlain reports whether the writer makes these reserved sectors from the other settings alone.
func (r *reader) isPlain() bool {
	g := newGeometry(r.sectors*sectorSize, 1, r.bits)
	start := int64(r.parameters.Start) * sectorSize
	if !IsLabel(r.label) || !bytes.Equal(r.boot, g.bootSector(start, r.fields.ID, r.label)) {
		return false
	}
	reserved, err := r.file.Bytes(0, r.reservedSectors*sectorSize)
	if err != nil || r.bits != 32 {
		return err == nil
	}
	between, after := reserved[2*sectorSize:backupSector*sectorSize], reserved[(backupSector+2)*sectorSize:]
	return tree.IsZero(between) && tree.IsZero(after)
}

// reservedRuns returns the sectors before the tables as the items of a setting.
func (r *reader) reservedRuns() (runs []string, _ error) {
	const pieceSize = 64 << 10
	size := r.reservedSectors * sectorSize
	for offset := int64(0); offset < size; offset += pieceSize {
		piece, err := r.file.Bytes(offset, min(pieceSize, size-offset))
		if err != nil {
			return nil, err
		}
		if tree.IsZero(piece) {
			continue
		}
		if err := r.image.Spend(4 * pieceSize); err != nil {
			return nil, err
		}
		runs = append(runs, volume.FormatRuns(piece, offset)...)
	}
	return runs, nil
}
