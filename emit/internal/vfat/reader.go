package vfat

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// Is reports whether a file that starts with head is a FAT filesystem. FAT has no
// magic, so the parameters in its boot sector must make sense.
func Is(head []byte) bool {
	var p bpb
	if len(head) < sectorSize {
		return false
	}
	_, _ = binary.Decode(head, le, &p) // The buffer is long enough.
	isPowerOfTwo := func(n uint16) bool { return n != 0 && n&(n-1) == 0 }
	hasSizes := isPowerOfTwo(p.BytsPerSec) && p.BytsPerSec >= sectorSize && p.BytsPerSec <= 4096 &&
		isPowerOfTwo(uint16(p.SecPerClus))
	hasCounts := p.RsvdSecCnt != 0 && p.NumFATs >= 1 && p.NumFATs <= 4 && (p.TotSec16 != 0 || p.TotSec32 != 0)
	hasMedia := p.Media >= fixedDisk || p.Media == 0xf0     // 0xf0 is for removable media.
	hasJump := p.JmpBoot[0] == 0xeb || p.JmpBoot[0] == 0xe9 // x86's short and near jumps
	hasSignature := string(head[sectorSize-2:sectorSize]) == "\x55\xaa"
	return hasSizes && hasCounts && hasMedia && (hasJump || hasSignature) && !hasPartitions(head)
}

// hasPartitions reports whether a sector is an MBR rather than a boot sector. An MBR can still have
// the parameters of a filesystem that the disk held before. mformat and mkfs.fat write a table whose
// only partition starts at sector 0 and is the filesystem itself. Such a table does not count as an MBR.
func hasPartitions(sector []byte) bool {
	const tableOffset, entrySize, active = 446, 16, 0x80
	found := false
	for entry := range slices.Chunk(sector[tableOffset:sectorSize-2], entrySize) {
		if entry[0]&^active != 0 { // No partition has such a status, so these bytes are not a table.
			return false
		}
		kind := entry[4]
		start, size := le.Uint32(entry[8:]), le.Uint32(entry[12:])
		found = found || kind != 0 && start != 0 && size != 0
	}
	return found
}

// A store is the [tree.Store] of a filesystem that has been read. A reference is an index into files.
type store struct {
	*storedBootSector
	file  *input.File
	files []*input.Extents

	label      string         // the raw label in the root directory
	loader     *input.Extents // the file that the boot code refers to, or nil
	loaderPath string
}

// Open implements [tree.Store].
func (s *store) Open(ref, _ int64) (tree.Handle, error) { return s.files[ref], nil }

// A reader is the state of [Read].
type reader struct {
	*store
	ctx   context.Context
	image *input.Image

	tableStart int64  // the offset of the active FAT
	page       []byte // the part of the FAT that was read last
	pageStart  int64
	claimed    map[uint32]uint64 // a bit for each cluster that a chain has claimed, in words of 64 bits
}

// Read adds the entries of the FAT filesystem f to an image. Their contents stay in f.
func Read(ctx context.Context, f *input.File, image *input.Image) error {
	r := &reader{store: &store{file: f}, ctx: ctx, image: image, claimed: map[uint32]uint64{}}
	if err := r.readBootSector(); err != nil {
		return err
	}
	// The root has no slot, and so no time.
	root := &tree.Inode{Kind: tree.Dir, Mode: 0o755, Time: minTime}
	if err := image.Add(".", root); err != nil {
		return err
	}
	root.Links = 1 // [input.Image.Place] counts the links of all other entries.
	if err := r.readDirectory(image.Root, "", r.bpb32.RootClus); err != nil {
		return err
	}
	return r.recordSettings()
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

// badCluster returns the FAT entry that marks a bad cluster: 0xff7, 0xfff7 or 0x0ffffff7. All larger
// values end a chain.
func (g *geometry) badCluster() uint32 { return (1<<min(g.bits, 28) - 1) &^ 8 }

// nextCluster returns the FAT entry of a cluster.
func (r *reader) nextCluster(cluster uint32) (uint32, error) {
	const pageSize = 3 << 12 // A multiple of three bytes, so that no 12-bit entry straddles two pages.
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
		return le.Uint32(entry) & endOfChain, nil // The top four bits are reserved.
	case r.bits == 16:
		return uint32(le.Uint16(entry)), nil
	case cluster%2 == 0:
		return uint32(le.Uint16(entry) & 0xfff), nil
	}
	return uint32(le.Uint16(entry) >> 4), nil
}

// readChain follows a chain of clusters until it ends or holds at least wantedSize bytes. It refuses
// a cluster that has been seen before, which catches both loops and cross-linked files.
func (r *reader) readChain(cluster uint32, wantedSize int64) (chain *input.Extents, size int64, err error) {
	chain = &input.Extents{File: r.file}
	for ; size < wantedSize && cluster <= r.badCluster(); size += r.clusterSize {
		word, bit := cluster/64, uint64(1)<<(cluster%64)
		switch {
		case cluster < firstCluster || int64(cluster) >= firstCluster+r.clusters:
			return nil, 0, errors.New("its chain of clusters is broken; fsck.vfat may repair it")
		case r.claimed[word]&bit != 0:
			return nil, 0, fmt.Errorf("its cluster %d is used twice; fsck.vfat may repair it", cluster)
		}
		r.claimed[word] |= bit
		// Append returns true if it has added an extent, which counts against the image's limit on memory.
		if chain.Append(input.Extent{Logical: size, Physical: r.clusterStart(cluster), Size: r.clusterSize}) {
			const extentSize = 64 // bytes of memory, with the list's spare capacity and a word of r.claimed
			if err := r.image.Charge(extentSize); err != nil {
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
