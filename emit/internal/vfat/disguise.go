package vfat

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"unicode/utf16"

	"mogrify/transform/tree"
)

// mtools takes "[" in a path for a pattern. It also turns a short name that is
// not ASCII into another, or never ends if that one is taken. So it gets a
// stand-in for such a name, and the true name is written over that afterwards.

const (
	maxName   = 255 // UTF-16 units
	slotUnits = 13
	slotSize  = 32
	slotMark  = 0x0f // at byte 11: the entry is a slot of a long name
)

// A slot is the part of a long name that one directory entry holds.
type slot [slotUnits]uint16

// slotOffsets are where the units lie in the entry.
var slotOffsets = [slotUnits]int{1, 3, 5, 7, 9, 14, 16, 18, 20, 22, 24, 28, 30}

func slots(name string) (all []slot) {
	for units := range slices.Chunk(utf16.Encode([]rune(name)), slotUnits) {
		all = append(all, slot(slices.Concat(units, []uint16{0}, slices.Repeat([]uint16{0xffff}, slotUnits))))
	}
	return all
}

// disguises maps the slots of stand-ins to those of the true names.
type disguises map[slot]slot

// hide returns the name that mtools is to see. Only a stand-in has an "=".
func (d disguises) hide(name string) string {
	if !strings.ContainsFunc(name, func(r rune) bool { return r > '~' || r == '[' || r == '=' }) {
		return name
	}
	var parts []string
	for i := range slots(name) {
		parts = append(parts, fmt.Sprintf("%07x=guise", len(d)+i))
	}
	standIn := strings.Join(parts, "")
	standIn = standIn[:min(len(standIn), maxName)]
	for i, s := range slots(standIn) {
		d[s] = slots(name)[i]
	}
	return standIn
}

// reveal writes the true names into the image.
func (d disguises) reveal(ctx context.Context, image string) error {
	if len(d) == 0 {
		return nil
	}
	content, err := tree.HostContent(image)
	if err != nil {
		return err
	}
	patches := map[int64][]byte{}
	err = content.Read(ctx, make([]byte, 64<<10), func(piece []byte, offset int64) error {
		for at := 0; at+slotSize <= len(piece); at += slotSize {
			if entry := piece[at : at+slotSize]; entry[11] == slotMark && d.rewrite(entry) {
				patches[offset+int64(at)] = slices.Clone(entry)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	if len(patches) != len(d) {
		return fmt.Errorf("mcopy was to write %d parts of long names, and the image has %d", len(d), len(patches))
	}
	f, err := os.OpenFile(image, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	for offset, entry := range patches {
		if err == nil {
			_, err = f.WriteAt(entry, offset)
		}
	}
	return errors.Join(err, f.Close())
}

// rewrite changes an entry, if it is a stand-in's.
func (d disguises) rewrite(entry []byte) bool {
	var s slot
	for i, at := range slotOffsets {
		s[i] = binary.LittleEndian.Uint16(entry[at:])
	}
	s, found := d[s]
	for i := 0; found && i < slotUnits; i++ {
		binary.LittleEndian.PutUint16(entry[slotOffsets[i]:], s[i])
	}
	return found
}
