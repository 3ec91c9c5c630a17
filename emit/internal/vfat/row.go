package vfat

import (
	"context"
	"os"
	"strconv"
	"strings"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/volume"
)

// Format returns the row of vfat.
func Format() format.Format {
	return volume.Format(&format.Filesystem{
		Name: "vfat", MaxLabel: 11, IsLabel: IsLabel, ShortID: true, Syslinux: true, Limits: &Limits, Needs: Needs,
		New: func(*format.Request) (format.WriteVolume, error) { return writeVolume, nil },
	})
}

func writeVolume(ctx context.Context, j *format.Job, f *os.File, v *format.Volume) error {
	id, _ := strconv.ParseUint(strings.ReplaceAll(v.UUID, "-", ""), 16, 32) // Volume.Check has accepted it.
	return Write(ctx, f, v.Root, Options{
		Offset: v.Offset, Size: v.Size, Label: v.Label, ID: uint32(id), Time: v.Time, Syslinux: v.Syslinux, Lose: j.Lose,
	})
}
