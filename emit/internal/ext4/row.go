package ext4

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/tool"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// Format returns the row of ext4.
func Format() format.Format {
	return volume.Format(&format.Filesystem{
		Name: "ext4", MaxLabel: MaxLabel, Quotas: true, DerivesUUID: true, MinJournal: MinJournal, MaxJournal: MaxJournal,
		Limits: Limits(Ext4, 0), Needs: Needs,
		New: func(*format.Request) (format.WriteVolume, error) { return writeVolume, nil },
	})
}

func writeVolume(ctx context.Context, j *format.Job, f *os.File, v *format.Volume) error {
	o := Options{Size: v.Size, Features: Ext4, Label: v.Label, Journal: v.Journal, Time: v.Time, Jobs: j.Jobs, Lose: j.Lose, Progress: j.Progress}
	kinds := map[string]Quotas{"usrquota": UserQuota, "grpquota": GroupQuota, "prjquota": ProjectQuota}
	for _, name := range v.Quotas {
		o.Quotas |= kinds[name]
	}
	layout, err := Plan(ctx, v.Root, o)
	if _, ok := errors.AsType[*NoSpaceError](err); ok {
		return tool.ErrFull
	}
	if err != nil {
		return err
	}
	w, sums := io.NewOffsetWriter(f, v.Offset), map[*tree.Inode]uint64{}
	if err := layout.WriteContents(ctx, w, func(n *tree.Node, sum uint64) { sums[n.Inode] = sum }); err != nil {
		return err
	}
	if v.UUID == "" {
		v.UUID = volume.SeedOf(v.Root, sums).GUID(fmt.Sprint("filesystem ", 0, "/", v.Label)).String()
	}
	id, _ := volume.ParseGUID(v.UUID)
	return layout.WriteMetadata(ctx, w, id)
}
