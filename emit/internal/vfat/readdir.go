package vfat

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf16"

	"golang.org/x/text/encoding/charmap"

	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// A storedDirent is a file or a directory, as its slots describe it.
type storedDirent struct {
	name       string
	attributes byte
	cluster    uint32
	size, time int64
}

// readDirectory adds the entries below dir to the image, recursively. The path of the root is "".
func (r *reader) readDirectory(dir *tree.Node, path string, cluster uint32) error {
	if err := context.Cause(r.ctx); err != nil {
		return err
	}
	slots, err := r.readSlots(cluster, path == "")
	if err != nil {
		return input.DirectoryError(dir, err)
	}
	for _, e := range r.parseSlots(slots, path == "") {
		in := &tree.Inode{Kind: tree.Dir, Mode: 0o755, Time: e.time}
		if e.attributes&attrDirectory == 0 {
			in.Kind, in.Mode = tree.File, 0o644
			in.Content, err = r.readContent(e)
		}
		if err != nil {
			return input.EntryError(path, e.name, err)
		}
		setAttributes(in, e.attributes)
		n, where, err := r.image.Place(dir, path, e.name, in)
		if err != nil {
			return err
		}
		if in.Kind != tree.Dir {
			r.noteBootLoader(n, where)
			continue
		}
		if err := r.readDirectory(n, where, e.cluster); err != nil {
			return err
		}
	}
	return nil
}

// readSlots returns all the slots of the directory that starts at cluster.
func (r *reader) readSlots(cluster uint32, isRoot bool) ([]byte, error) {
	if isRoot && r.bits != 32 {
		return r.file.Bytes(r.clusterStart(0), r.rootSlots*slotSize)
	}
	const most = maxSlots * slotSize
	chain, size, err := r.readChain(cluster, most+1) // The extra byte reveals a chain that is too long.
	if err != nil {
		return nil, err
	}
	if size == 0 || size > most {
		return nil, errors.New("its chain of clusters is empty or too long; fsck.vfat may repair it")
	}
	slots := make([]byte, size)
	return slots, chain.Fill(slots, 0)
}

// readContent adds the clusters of a file to the [store], and returns a content that points to them.
func (r *reader) readContent(e storedDirent) (*tree.Content, error) {
	chain, size, err := r.readChain(e.cluster, e.size)
	if err != nil {
		return nil, err
	}
	if size < e.size {
		return nil, fmt.Errorf("its clusters hold %d of its %d bytes; fsck.vfat may repair it", size, e.size)
	}
	r.files = append(r.files, chain)
	return tree.NewContent(r.store, int64(len(r.files)-1), e.size), nil
}

// noteBootLoader records a file as the boot loader if the boot code refers to its first sector.
func (r *reader) noteBootLoader(n *tree.Node, path string) {
	_, chain := storeOf(n)
	if n.Content.Size > 0 && strings.EqualFold(n.Name(), loaderName) && r.bootCodeHolds(chain.List[0].Physical) {
		r.loader, r.loaderPath = chain, path
	}
}

// bootCodeHolds reports whether the boot code contains the number of the sector at offset.
func (r *reader) bootCodeHolds(offset int64) bool {
	sector := uint32(offset / int64(r.bpb.BytsPerSec))
	return bytes.Contains(r.boot[r.fieldsOffset():], le.AppendUint32(nil, sector))
}

// parseSlots returns the entries of a directory, without "." and "..". In the root, it also records the label.
func (r *reader) parseSlots(slots []byte, isRoot bool) (entries []storedDirent) {
	var long longName
	for slot := range slices.Chunk(slots, slotSize) {
		short, attributes := shortName(slot), slot[attributesOffset]
		switch {
		case slot[0] == endOfSlots:
			return entries
		case slot[0] == deletedSlot:
		case attributes&attrLongNameMask == attrLongName:
			long.add(slot)
			continue
		case attributes&attrVolumeID != 0:
			if isRoot && r.label == "" {
				r.label = strings.TrimRight(string(short[:]), " \x00")
			}
		case short != padded(".") && short != padded(".."):
			entries = append(entries, r.parseSlot(slot, long.textFor(short)))
		}
		long = longName{}
	}
	return entries
}

// parseSlot decodes the slot of a short name. The argument name is the entry's long name, or "" if it has none.
func (r *reader) parseSlot(slot []byte, name string) storedDirent {
	if name == "" {
		name = shortName(slot).text(slot[caseOffset])
	}
	e := storedDirent{name: name, attributes: slot[attributesOffset], size: int64(le.Uint32(slot[sizeOffset:]))}
	e.cluster = uint32(le.Uint16(slot[clusterLowOffset:]))
	if r.bits == 32 { // In FAT12 and FAT16, OS/2 uses this field for something else.
		e.cluster |= uint32(le.Uint16(slot[clusterHighOffset:])) << 16
	}
	clock, date := int(le.Uint16(slot[timeOffset:])), int(le.Uint16(slot[dateOffset:]))
	year := 1980 + date>>9
	month := time.Month(max(date>>5&0xf, 1)) // A month or a day of 0 is invalid, and is read as 1.
	day := max(date&0x1f, 1)
	hour := clock >> 11
	minute := clock >> 5 & 0x3f
	second := clock & 0x1f * 2
	e.time = min(time.Date(year, month, day, hour, minute, second, 0, time.UTC).Unix(), maxTime)
	return e
}

// text returns a short name as it is displayed. Its bytes are decoded as code page 437.
func (s shortName) text(caseFlags byte) string {
	const escapedDeleted = 0x05 // stands for a first byte of 0xe5, which would mark the slot as deleted
	if s[0] == escapedDeleted {
		s[0] = deletedSlot
	}
	decode := func(part []byte, flag byte) string {
		var text strings.Builder
		for _, c := range bytes.TrimRight(part, " ") {
			text.WriteRune(charmap.CodePage437.DecodeByte(c))
		}
		if caseFlags&flag != 0 {
			return strings.ToLower(text.String())
		}
		return text.String()
	}
	base, extension := decode(s[:8], lowerBase), decode(s[8:], lowerExtension)
	if extension == "" {
		return base
	}
	return base + "." + extension
}

// A longName collects the slots of a long name, which are stored in reverse order.
type longName struct {
	units    []uint16
	missing  int // how many slots are still to come
	checksum byte
}

// add takes the next slot. A slot that is out of order discards the name, as on Linux.
func (l *longName) add(slot []byte) {
	const maxLongSlots, checksumOffset = 20, 13
	number := int(slot[0] &^ lastLongEntry)
	if slot[0]&lastLongEntry != 0 && number <= maxLongSlots {
		*l = longName{units: make([]uint16, number*unitsPerSlot), missing: number, checksum: slot[checksumOffset]}
	}
	if number == 0 || number != l.missing || slot[checksumOffset] != l.checksum {
		*l = longName{}
		return
	}
	l.missing--
	piece := slices.Concat(slot[1:11], slot[14:26], slot[28:]) // LDIR_Name1, Name2 and Name3
	for i := range unitsPerSlot {
		l.units[l.missing*unitsPerSlot+i] = le.Uint16(piece[2*i:])
	}
}

// textFor returns the long name, or "" unless it is complete and belongs to the given short name. The
// check is needed because a system without long names leaves their slots behind when it renames a file.
func (l *longName) textFor(short shortName) string {
	if l.missing != 0 || l.checksum != short.checksum() {
		return ""
	}
	name, _, _ := strings.Cut(string(utf16.Decode(l.units)), "\x00")
	return name
}
