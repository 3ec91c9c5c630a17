package vfat

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"mogrify/emit/internal/limit"
	"mogrify/transform/tree"
)

const maxName = 255 // UTF-16 units

// Limits describes what FAT can hold. A time before 1980 is not an error, since the time 0 is so common.
// Such a time is stored as the start of 1980.
var Limits = limit.Table{
	Format: "vfat",
	Size:   math.MaxUint32,
	Times:  limit.Times{First: math.MinInt64, Last: maxTime},
	Keeps:  isKept,
	Other:  checkEntry,
}

// isDeviceName reports whether DOS and Windows reserve name for a device.
func isDeviceName(name string) bool {
	name = strings.ToUpper(name)
	isPort := len(name) == 4 && (name[:3] == "COM" || name[:3] == "LPT") && name[3] >= '1' && name[3] <= '9'
	return isPort || slices.Contains([]string{"CON", "AUX", "PRN", "NUL"}, name)
}

// isKept reports whether FAT can hold an entry of n's type. The writer leaves out all other entries.
func isKept(n *tree.Node) bool { return n.Kind == tree.File || n.Kind == tree.Dir }

// IsLabel reports whether FAT allows the characters of a label.
func IsLabel(label string) bool {
	forbidden := func(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`*?.,;:/\|+=<>[]"`, r) }
	return !strings.ContainsFunc(label, forbidden) && strings.TrimSpace(label) == label
}

func checkEntry(n *tree.Node) error {
	if err := checkName(n.Name()); err != nil {
		return fmt.Errorf("vfat cannot hold this name, which %w", err)
	}
	if _, err := attributesOf(n); err != nil {
		return err
	}
	return checkChildren(n)
}

func checkName(name string) error {
	forbidden := func(r rune) bool { return r < ' ' || strings.ContainsRune(`"*:<>?\|`, r) }
	switch {
	case !utf8.ValidString(name):
		return errors.New("is not UTF-8")
	case strings.ContainsFunc(name, forbidden):
		return errors.New(`has a control character or one of " * : < > ? \ |`)
	case strings.TrimRight(name, ". ") != name:
		return errors.New("ends in a dot or a blank")
	case utf16Length(name) > maxName:
		return fmt.Errorf("is over %d characters", maxName)
	case isDeviceName(name):
		return errors.New("is a reserved DOS device name")
	}
	return nil
}

// checkChildren fails if two names in dir differ only in case, or if the names take too many slots.
// A slot is a directory entry of 32 bytes, and a long name takes several.
func checkChildren(dir *tree.Node) error {
	slots, most := dotSlots, maxSlots
	if dir.Parent() == nil {
		slots, most = 1, maxRootSlots // The root has a slot for the label, and none for . and ..
	}
	folded := make(map[string]*tree.Node, dir.Len())
	for _, n := range dir.Children() {
		if !isKept(n) {
			continue
		}
		upper := strings.ToUpper(n.Name())
		if other := folded[upper]; other != nil {
			err := fmt.Errorf("%q differs only in case, which vfat ignores", other.Name())
			return &limit.ChildError{Child: n, Err: err}
		}
		folded[upper] = n
		slots += slotsFor(n.Name())
	}
	if slots > most {
		const text = "vfat holds only %d slots in this directory, and its names take %d: " +
			"one each, and one for every %d characters of a long name"
		return fmt.Errorf(text, most, slots, unitsPerSlot)
	}
	return nil
}
