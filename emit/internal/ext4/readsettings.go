package ext4

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"mogrify/emit/internal/volume"
)

// recordSettings adds the set lines that give a new filesystem the identity of this one.
//
// Each setting is recorded three times, for the output formats ext4, ext3 and ext2. The lines for ext4 always
// apply, because that format can also write an ext2 or an ext3. The lines for this filesystem's own format always
// apply too. Any other lines apply only if the output replaces the input file. They are needed then because a
// file's name can suggest the wrong format: rootfs.ext2 often holds an ext4.
func (r *reader) recordSettings() error {
	settings, err := r.settings()
	if err != nil {
		return err
	}
	for _, row := range []string{"ext4", "ext3", "ext2"} {
		set := r.image.SetInPlace
		if row == "ext4" || row == r.features.kind() {
			set = r.image.Set
		}
		for _, s := range settings {
			set(row+"."+s.name, s.value)
		}
	}
	return nil
}

// kind returns what blkid calls a filesystem with these features.
func (f Features) kind() string {
	const allCompat = incompat - 1 // The compat features occupy all the bits below the first incompat bit.
	const ext3Features = Ext3 | metaBg | allCompat
	switch {
	case f&^ext3Features != 0:
		return "ext4"
	case f.has(hasJournal):
		return "ext3"
	}
	return "ext2"
}

// A storedSetting is a setting whose value was read from a filesystem.
type storedSetting struct{ name, value string }

// settings returns the settings with which the writer reproduces this filesystem's parameters.
func (r *reader) settings() (all []storedSetting, _ error) {
	add := func(name, value string) {
		if value != "" {
			all = append(all, storedSetting{name, value})
		}
	}
	label, _, _ := bytes.Cut(r.super.VolumeName[:], []byte{0})
	add("label", string(label))
	add("uuid", volume.GUID(r.super.UUID).String())
	size := r.blocks * r.blockSize
	if r.file.Size-size < r.blockSize { // The size includes a partial block at the end of the file.
		size = r.file.Size
	}
	add("size", strconv.FormatInt(size, 10))
	add("block-size", strconv.FormatInt(min(r.blockSize, defaultBlockSize), 10))
	kept := r.keptFeatures()
	add("features", strings.TrimSuffix("none,"+kept.String(), ","))
	journal, err := r.journalSize()
	if err != nil {
		return nil, fmt.Errorf("its journal: %w", err)
	}
	add("journal-size", journal)
	quotas := r.readQuotas()
	add("quota", strings.Join(quotas.names, ","))
	add("quota-limits", strings.Join(quotas.limits, ","))
	add("quota-grace", strings.Join(quotas.graces, ","))
	add("inode-ratio", r.inodeRatio(kept))
	if seed := r.super.HashSeed; seed != [4]uint32{} && seed != defaultHashSeed() {
		add("hash-seed", formatHashSeed(seed))
	}
	add("boot-code", strings.Join(volume.FormatRuns([]byte(r.store.bootCode), 0), ","))
	add("dropped", strings.Join(append(r.dropped(kept), quotas.unreadable...), ","))
	return append(all, r.super.nonDefaultSettings()...), nil
}

// keptFeatures returns the features of this filesystem that the writer supports in combination.
func (r *reader) keptFeatures() Features {
	kept := r.features & writableFeatures
	for _, row := range featureTable {
		if !kept.has(row.needs) {
			kept &^= row.bit
		}
	}
	if !kept.has(largeFile) && resizeInodeSize(r.blockSize) > maxSmallFile {
		kept &^= resizeInode
	}
	return kept
}

// dropped lists the properties of this filesystem that a rewritten one will lack.
func (r *reader) dropped(kept Features) []string {
	names := strings.FieldsFunc((r.features &^ kept).String(), func(r rune) bool { return r == ',' })
	if r.blockSize > defaultBlockSize {
		names = append(names, fmt.Sprintf("%dK-blocks", r.blockSize>>10))
	}
	if r.inodeSize != inodeSize {
		names = append(names, fmt.Sprintf("%d-byte-inodes", r.inodeSize))
	}
	if r.features.has(hasJournal) && r.super.JournalInum == 0 {
		names = append(names, "external-journal")
	}
	if r.features.has(dirIndex) && r.super.DefHashVersion != hashHalfMD4 {
		names = append(names, "hash-algorithm")
	}
	unnamed := r.features &^ orphanPresent
	for _, row := range featureTable {
		unnamed &^= row.bit
	}
	if unnamed != 0 {
		names = append(names, "unknown-features")
	}
	return names
}

// inodeRatio returns the setting inode-ratio, or "" if the default gives as many inodes. With a
// ratio instead of a count, the number of inodes follows a new size, as it does with resize2fs.
func (r *reader) inodeRatio(kept Features) string {
	size, inodes := r.blocks*r.blockSize, int64(r.super.InodesCount)
	// Count the inodes that the writer would give a filesystem of this size by default. The count depends on
	// the block groups. A group's block bitmap fills one block, so a group has 8*bytesPerBlock blocks.
	g := geometry{features: kept, bytesPerBlock: min(r.blockSize, defaultBlockSize)}
	g.firstDataBlock = superblockOffset / g.bytesPerBlock
	g.divide(size/g.bytesPerBlock, 8*g.bytesPerBlock, size/defaultInodeRatio)
	if g.inodeCount() == inodes {
		return ""
	}
	return strconv.FormatInt(max(divideUp(size, inodes), minInodeRatio), 10)
}

// journalSize returns the setting journal-size. It returns "" if the writer would choose the same
// size or cannot write this size. The writer then derives the journal's size from the new filesystem's size.
func (r *reader) journalSize() (string, error) {
	if !r.features.has(hasJournal) || r.super.JournalInum == 0 {
		return "", nil
	}
	s, err := r.readInode(r.super.JournalInum)
	if err != nil {
		return "", err
	}
	size := s.size &^ (volume.Mebibyte - 1) // The setting is in whole MiB, so round down.
	blocks := size / r.blockSize
	isWritable := blocks >= minJournalBlocks && blocks <= maxJournalBlocks && 2*blocks < r.blocks && size <= MaxJournal
	if !isWritable || blocks == defaultJournalBlocks(r.blocks) {
		return "", nil
	}
	return strconv.FormatInt(size, 10), nil
}

// storedQuotas holds the list items that the quota files add to the settings quota,
// quota-limits, quota-grace and dropped.
type storedQuotas struct{ names, limits, graces, unreadable []string }

// readQuotas reads the quota files. A damaged quota file is not an error, since no entry depends on it.
func (r *reader) readQuotas() (all storedQuotas) {
	// The inode numbers are in the order of quotaKinds.
	for i, number := range []uint32{r.super.UsrQuotaInum, r.super.GrpQuotaInum, r.super.PrjQuotaInum} {
		if !r.features.has(quota) || number == 0 {
			continue
		}
		kind := quotaKinds[i]
		all.names = append(all.names, kind.name)
		q, err := r.readQuotaFile(kind, number)
		if err != nil {
			all.unreadable = append(all.unreadable, "damaged-"+kind.name+"-quota-limits")
			continue
		}
		all.limits = append(all.limits, q.limits...)
		if q.grace != "" {
			all.graces = append(all.graces, q.grace)
		}
	}
	return all
}
