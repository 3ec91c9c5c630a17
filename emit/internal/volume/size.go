package volume

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"mogrify/emit/internal/setting"
	"mogrify/transform/tree"
)

// Mebibyte is the unit to which sizes are rounded.
const Mebibyte = 1 << 20

// MaxSize bounds every size and offset that a user gives, so that their sums cannot overflow.
const MaxSize = 1 << 50

const (
	minDefaultSize = 64 * Mebibyte
	maxFreePercent = 95
)

// DefaultSize returns the default size of a filesystem whose content needs the given number of
// bytes. It adds half as much again and 16 MiB, and room for the journal if a journal size was given.
func DefaultSize(needs, journal int64) int64 {
	size := max(minDefaultSize, needs*3/2+16*Mebibyte)
	if journal != 0 {
		// A journal takes at most half of what the filesystem's own tables leave free. So the size is at least 17/8
		// of the journal: twice the journal, and an eighth to spare. The size already includes needs, which counts
		// towards that minimum.
		size += max(journal, journal*17/8-needs)
	}
	return size &^ (Mebibyte - 1) // Round down to whole mebibytes.
}

// RoundUp rounds a size up to a multiple of unit.
func RoundUp(size, unit int64) int64 { return (size + unit - 1) / unit * unit }

// RoundUpToMiB rounds a size up to a multiple of [Mebibyte].
func RoundUpToMiB(size int64) int64 { return RoundUp(size, Mebibyte) }

// ShownSize rounds a size up as [SizeText] does: to whole KiB below 1 MiB, and to whole MiB otherwise.
func ShownSize(size int64) int64 {
	if size < Mebibyte {
		return RoundUp(size, 1<<10)
	}
	return RoundUpToMiB(size)
}

// SizeText returns a size for a message, rounded up.
func SizeText(size int64) string {
	if size < Mebibyte {
		return fmt.Sprintf("%dKiB", ShownSize(size)>>10)
	}
	return fmt.Sprintf("%dMiB", ShownSize(size)/Mebibyte)
}

// ExactSizeText returns a size or an offset for a message, without rounding.
func ExactSizeText(size int64) string {
	switch {
	case size == 0 || size%(1<<10) != 0:
		return strconv.FormatInt(size, 10)
	case size%Mebibyte != 0:
		return fmt.Sprintf("%dKiB", size>>10)
	}
	return SizeText(size)
}

// SetSize parses the value of size=, which is a size, 0 for the default, or min.
func (v *Volume) SetSize(text string) (err error) {
	v.Size, v.MinSize = 0, text == "min"
	if v.MinSize {
		return nil
	}
	v.Size, err = tree.ParseSize(text)
	if err == nil && v.Size > MaxSize {
		err = fmt.Errorf("%s is more than any filesystem holds", text)
	}
	return err
}

// Free says how much of a filesystem is to be left free, either in Bytes or in Percent.
type Free struct {
	Bytes   int64
	Percent int
	IsSet   bool // whether free= was given, even as 0
}

// Spec returns the setting that fills f.
func (f *Free) Spec() setting.Spec {
	return setting.Spec{
		Name: "free", Value: "SIZE", Short: true, Field: setting.Var(f, parseFree),
		Help: "leave this much free, or a share such as 20%",
	}
}

// Of returns how many bytes are to be free in a filesystem of the given size.
func (f *Free) Of(size int64) int64 { return max(f.Bytes, (size*int64(f.Percent)+99)/100) }

func parseFree(text string) (Free, error) {
	if number, isShare := strings.CutSuffix(text, "%"); isShare {
		percent, err := strconv.Atoi(number)
		if err != nil || percent < 0 || percent > maxFreePercent {
			return Free{}, fmt.Errorf("a share must be a whole number from 0%% to %d%%", maxFreePercent)
		}
		return Free{Percent: percent, IsSet: true}, nil
	}
	size, err := tree.ParseSize(text)
	if err != nil || size > MaxSize {
		return Free{}, errors.New("it must be a size such as 100M, or a share such as 20%")
	}
	return Free{Bytes: size, IsSet: true}, nil
}
