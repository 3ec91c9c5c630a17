package disk

import (
	"context"
	"errors"
	"fmt"
	"os"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/limit"
	"mogrify/emit/internal/setting"
	"mogrify/emit/internal/volume"
)

// raw implements fs=raw: a partition with the bytes of a payload, padded with zeros. Unlike a real
// filesystem, it cannot be an output of its own.
var raw = format.Filesystem{
	// Raw bytes have no label of their own, so label= sets the name in the partition's GPT entry.
	Name: "raw", MaxLabel: len(gptEntry{}.PartitionName), Nameless: true,
	NewPlanner: func() format.Planner { return new(rawPlanner) },
}

// A rawPlanner is the [format.Planner] of a raw partition.
type rawPlanner struct {
	source *payload // nil for zeros alone
}

func (*rawPlanner) Specs() []setting.Spec { return nil }
func (*rawPlanner) Limits() *limit.Table  { return nil }

func (r *rawPlanner) Check(v *format.Volume) error {
	if r.source == nil && v.Size == 0 {
		return errors.New("a raw partition needs source=, or a size such as size=1M")
	}
	return nil
}

func (r *rawPlanner) sourceSize() int64 {
	if r.source == nil {
		return 0
	}
	return r.source.Content.Size
}

func (r *rawPlanner) Plan(_ context.Context, _ *format.Job, v *format.Volume) (format.WriteVolume, error) {
	size := r.sourceSize()
	if v.Size == 0 {
		v.Size = volume.RoundUp(max(size, 1), v.Align)
	}
	if size > v.Size {
		const text = "%s does not fit in size=%s; it needs size=%s, or leave size= out"
		name := r.source.Source
		if r.source.sourcePartition() != nil {
			name = "its old content"
		}
		return nil, fmt.Errorf(text, name, volume.ExactSizeText(v.Size), volume.SizeText(size))
	}
	return r.write, nil
}

// write leaves no hole, because any byte of a raw partition may matter.
func (r *rawPlanner) write(ctx context.Context, _ *format.Job, f *os.File, v *format.Volume) error {
	if r.source != nil {
		if err := volume.WriteContent(ctx, f, v.Offset, r.source.Content, make([]byte, copySize)); err != nil {
			return err
		}
	}
	return volume.WriteZeros(ctx, f, v.Offset+r.sourceSize(), v.Size-r.sourceSize())
}
