package vfat

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// recordSettings adds the set lines that give a new filesystem the identity of this one.
func (r *reader) recordSettings() error {
	// An invalid label gets no set line. The writer can still keep such a label, because
	// [oldFilesystem.findFiles] takes it from the old filesystem.
	if r.label != "" && IsLabel(r.label) {
		r.image.Set("vfat.label", r.label)
	}
	r.image.Set("vfat.uuid", fmt.Sprintf("%04X-%04X", r.fields.VolID>>16, r.fields.VolID&0xffff))
	size := r.sectors * sectorSize
	// Record the size of the file if it is only a little larger, since mkfs.fat leaves a last, partial track unused.
	if r.file.Size-size < volume.Mebibyte {
		size = r.file.Size
	}
	r.image.Set("vfat.size", strconv.FormatInt(size, 10))
	r.image.Set("vfat.fat", strconv.Itoa(r.bits))
	if r.hasDefaultReservedArea() {
		return nil
	}
	runs, err := r.reservedRuns()
	if err != nil {
		return err
	}
	r.image.Set("vfat.boot-sectors", strings.Join(runs, ","))
	return nil
}

// hasDefaultReservedArea reports whether the writer would produce these reserved sectors from
// the other settings alone, so that the setting boot-sectors is not needed.
func (r *reader) hasDefaultReservedArea() bool {
	// Asking for only one slot in the root directory, for the label, gives that directory its default size.
	g := newGeometry(r.sectors*sectorSize, 1, r.bits)
	start := int64(r.bpb.HiddSec) * sectorSize
	if !IsLabel(r.label) || !bytes.Equal(r.boot, g.bootSector(start, r.fields.VolID, r.label)) {
		return false
	}
	reserved, err := r.file.Bytes(0, r.reservedSectors*sectorSize)
	if err != nil || r.bits != 32 {
		return err == nil
	}
	// FAT32 uses the boot sector, the FSInfo sector and the backups of both. All other sectors must be zeros.
	between, after := reserved[2*sectorSize:backupSector*sectorSize], reserved[(backupSector+2)*sectorSize:]
	return tree.IsZero(between) && tree.IsZero(after)
}

// reservedRuns returns the sectors before the FATs as the items of the setting boot-sectors. Each item
// is a run of bytes that are not zeros; see [volume.FormatRuns].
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
		// The text of the runs stays in memory, so a generous estimate of it counts against the image's limit.
		if err := r.image.Charge(4 * pieceSize); err != nil {
			return nil, err
		}
		runs = append(runs, volume.FormatRuns(piece, offset)...)
	}
	return runs, nil
}
