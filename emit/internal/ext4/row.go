package ext4

import (
	"context"
	"os"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/tool"
	"mogrify/emit/internal/volume"
)

// Format returns the row of ext4.
func Format() format.Format {
	return volume.Format(&format.Filesystem{
		Name: "ext4", MaxLabel: 16, Quotas: true, MinJournal: MinJournal, MaxJournal: MaxJournal, Limits: &Limits, Needs: Needs,
		New: func(*format.Request) (format.WriteVolume, error) { return writeVolume, tool.Require(Tools...) },
	})
}

func writeVolume(ctx context.Context, j *format.Job, f *os.File, v *format.Volume) error {
	return Write(ctx, f.Name(), v.Root, Options{
		Offset: v.Offset, Size: v.Size, Label: v.Label, UUID: v.UUID, Quotas: v.Quotas, Journal: v.Journal, Time: v.Time, Lose: j.Lose,
	})
}
