package disk

import (
	"cmp"
	"context"
	"errors"
	"os"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/limit"
	"mogrify/emit/internal/setting"
	"mogrify/emit/internal/volume"
)

// swapSignature ends the first page of a swap area.
const swapSignature = "SWAPSPACE2"

// swap implements fs=swap. A swap partition has no mount point and no tree, and cannot be an output
// of its own.
var swap = format.Filesystem{
	Name: "swap", MaxLabel: 15, MBRType: mbrAliases["swap"], NewPlanner: func() format.Planner { return swapPlanner{} },
}

const (
	pageSize    = 4096
	minSwapSize = 10 * pageSize // as for mkswap
)

// A swapPlanner is the [format.Planner] of swap.
type swapPlanner struct{}

func (swapPlanner) Specs() []setting.Spec { return nil }
func (swapPlanner) Limits() *limit.Table  { return nil }

func (swapPlanner) Check(v *format.Volume) error {
	switch {
	case v.Verity:
		return errors.New("swap must be writable, so it cannot have verity=true")
	case v.Size/pageSize > 1<<32:
		return errors.New("swap holds only 16 TiB")
	case v.MinSize || v.Size != 0 && v.Size < minSwapSize:
		return errors.New("swap needs a size of at least 40K")
	}
	return nil
}

func (swapPlanner) Plan(_ context.Context, _ *format.Job, v *format.Volume) (format.WriteVolume, error) {
	v.Size = cmp.Or(v.Size, volume.DefaultSize(0, 0)) // Swap has no content and no journal.
	return writeSwap, nil
}

// writeSwap writes the first page of a swap area, for pages of 4 KiB. The layout is union
// swap_header in the kernel's include/linux/swap.h. The other pages do not matter.
func writeSwap(_ context.Context, _ *format.Job, f *os.File, v *format.Volume) error {
	const version = 1
	page := make([]byte, pageSize)
	id, _ := volume.ParseGUID(v.UUID) // The UUID has been checked or derived by now.
	le.PutUint32(page[1024:], version)
	le.PutUint32(page[1028:], uint32(v.Size/pageSize-1)) // the last page
	copy(page[1036:], id[:])
	copy(page[1052:], v.Label)
	copy(page[pageSize-len(swapSignature):], swapSignature)
	_, err := f.WriteAt(page, v.Offset)
	return err
}
