package disk

import (
	"context"
	"errors"
	"os"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// swap is what fs=swap stands for. It has no mount point and no tree, and is no type of output.
var swap = format.Filesystem{
	Name: "swap", MaxLabel: 15,
	Needs: func(*tree.Node) int64 { return 0 },
	New:   func(*format.Request) (format.WriteVolume, error) { return writeSwap, nil },
}

// writeSwap writes the first page of a swap area, for pages of 4 KiB.
func writeSwap(_ context.Context, _ *format.Job, f *os.File, v *format.Volume) error {
	const pageSize, version = 4096, 1
	if v.Size/pageSize > 1<<32 {
		return errors.New("swap holds only 16 TiB")
	}
	page := make([]byte, pageSize)
	id, _ := volume.ParseGUID(v.UUID)
	le.PutUint32(page[1024:], version)
	le.PutUint32(page[1028:], uint32(v.Size/pageSize-1)) // the last page
	copy(page[1036:], id[:])
	copy(page[1052:], v.Label)
	copy(page[pageSize-10:], "SWAPSPACE2")
	_, err := f.WriteAt(page, v.Offset)
	return err
}
