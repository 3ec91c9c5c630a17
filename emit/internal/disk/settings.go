package disk

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"mogrify/emit/internal/setting"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// settings holds the settings whose names start with "disk.".
type settings struct {
	isMBR      bool
	id         string // "" to derive one
	minSize    int64  // of the whole disk, in bytes
	keepsFstab bool   // the tree's /etc/fstab is not replaced by a generated one

	// These are for a GPT. Each is 0 for its default, which the methods below supply.
	givenSectorSize  int64
	givenArrayOffset int64
	givenLength      int
}

func (s *settings) sectorSize() int64  { return cmp.Or(s.givenSectorSize, sectorSize) }
func (s *settings) arrayOffset() int64 { return cmp.Or(s.givenArrayOffset, 2*s.sectorSize()) }

// tableLength returns the highest number that a partition can have.
func (s *settings) tableLength() int { return cmp.Or(s.givenLength, defaultTableLength) }

// arraySize returns how many bytes the sectors of the GPT's array take.
func (s *settings) arraySize() int64 {
	return volume.RoundUp(int64(s.tableLength())*gptEntrySize, s.sectorSize())
}

func (s *settings) arrayEnd() int64 { return s.arrayOffset() + s.arraySize() }

// table describes the settings, and binds them to the fields of s. The result is not a partition table.
func (s *settings) table() setting.Table {
	return setting.Table{Format: "disk", Specs: []setting.Spec{
		{Name: "table", Value: "KIND", Field: choice(&s.isMBR, "gpt", "mbr"), Help: "gpt or mbr (default: gpt)"},
		{
			Name: "id", Value: "ID", Field: setting.Var(&s.id, checkID),
			Help: "the GUID, or an MBR's signature (default: derived from the content)",
		},
		{Name: "size", Value: "SIZE", Field: setting.Var(&s.minSize, parseBytes), Help: "the minimum size of the disk"},
		{
			Name: "gpt-entries", Value: "OFFSET", Field: setting.Var(&s.givenArrayOffset, parseArrayOffset),
			Help: "where the GPT's array lies (default: 1K)",
		},
		{
			Name: "gpt-length", Value: "N", Field: setting.Int(&s.givenLength, 1, maxTableLength),
			Help: "how many entries the GPT's array has (default: 128)",
		},
		{
			Name: "sector-size", Value: "SIZE", Field: setting.Var(&s.givenSectorSize, parseSectorSize),
			Help: "512 or, with a GPT, 4K (default: 512)",
		},
		{
			Name: "fstab", Value: "keep", Field: choice(&s.keepsFstab, "generate", "keep"),
			Help: "leave the tree's /etc/fstab as it is (default: generate)",
		},
	}}
}

// choice returns a setting that takes one of two words, and stores whether the second word was
// given.
func choice(isSecond *bool, first, second string) setting.Field {
	return setting.Var(isSecond, func(text string) (bool, error) {
		if text != first && text != second {
			return false, fmt.Errorf("it must be %s or %s", first, second)
		}
		return text == second, nil
	})
}

// resolve fills the settings, and checks that they suit the kind of table.
func (s *settings) resolve(r *setting.Resolver) error {
	origins, err := r.Resolve(s.table())
	if err != nil {
		return err
	}
	_, isGUID := volume.ParseGUID(s.id)
	line := origins["id"].Line
	switch {
	case s.isMBR && isGUID:
		const text = "disk.id is a GUID, which an MBR cannot hold; give a signature such as 0x1234abcd, %s"
		return line.Errorf(text, orGPT)
	case !s.isMBR && !isGUID && s.id != "":
		return line.Errorf("disk.id is an MBR's signature, but the disk has a GPT; give a GUID, %s", orMBR)
	case s.isMBR && s.givenArrayOffset != 0:
		const text = "an MBR has no use for disk.gpt-entries; drop that setting, %s"
		return origins["gpt-entries"].Line.Errorf(text, orGPT)
	case s.isMBR && s.givenLength != 0:
		return origins["gpt-length"].Line.Errorf("an MBR has no use for disk.gpt-length; drop that setting, %s", orGPT)
	case s.isMBR && s.sectorSize() != sectorSize:
		return origins["sector-size"].Line.Errorf("an MBR needs sectors of 512 bytes; drop disk.sector-size, %s", orGPT)
	// Only a disk with sectors of 4K can fail here, since parseArrayOffset checks the same for 512 bytes.
	case s.arrayOffset() < 2*s.sectorSize() || s.arrayOffset()%s.sectorSize() != 0:
		return origins["gpt-entries"].Line.Errorf("disk.gpt-entries must be a multiple of 4K, from 8K on")
	}
	return nil
}

// These end an error message about something that only the other kind of table supports.
const (
	orGPT = "or set disk.table to gpt"
	orMBR = "or set disk.table to mbr"
)

func checkID(text string) (string, error) {
	_, isGUID := volume.ParseGUID(text)
	_, isSignature := parseSignature(text)
	if !isGUID && !isSignature {
		return "", errors.New("it must be a GUID, or a signature such as 0x1234abcd")
	}
	return text, nil
}

// parseSignature reads an MBR's signature, either with 0x as sfdisk prints it, or as the eight hexadecimal
// digits that start a PARTUUID.
func parseSignature(text string) (uint32, bool) {
	digits, hasPrefix := strings.CutPrefix(strings.ToLower(text), "0x")
	signature, err := strconv.ParseUint(digits, 16, 32)
	return uint32(signature), err == nil && (hasPrefix || len(digits) == 8)
}

// parseBytes reads a size or an offset.
func parseBytes(text string) (int64, error) {
	n, err := tree.ParseSize(text)
	if err == nil && n > volume.MaxSize {
		err = fmt.Errorf("%s is more than a disk holds", text)
	}
	return n, err
}

func parseSectorSize(text string) (int64, error) {
	size, err := tree.ParseSize(text)
	if err == nil && size != sectorSize && size != largeSectorSize {
		err = errors.New("it must be 512 or 4K")
	}
	return size, err
}

func parseArrayOffset(text string) (int64, error) {
	offset, err := parseBytes(text)
	if err == nil && (offset < 2*sectorSize || offset%sectorSize != 0) {
		err = errors.New("it must be a multiple of 512, from 1K on")
	}
	return offset, err
}
