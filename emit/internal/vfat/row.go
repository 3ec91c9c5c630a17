package vfat

import (
	"context"
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/limit"
	"mogrify/emit/internal/setting"
	"mogrify/emit/internal/volume"
	"mogrify/transform/diff"
)

// mbrType is the partition type of FAT32 with LBA. Readers accept it for FAT12 and FAT16 too.
const mbrType = 0x0c

// Format returns the row of the format table for vfat.
func Format() format.Format {
	return volume.Format(&format.Filesystem{
		Name: "vfat", MaxLabel: 11, IsLabel: IsLabel, MBRType: mbrType, ShortID: true, Syslinux: true,
		Readback:   format.Readback{Expects: isExpected},
		BlockSize:  storedSectorSize,
		NewPlanner: func() format.Planner { return new(planner) },
	})
}

// isExpected reports whether a difference after reading back is due to something that FAT cannot store.
func isExpected(c *diff.Change, d diff.Detail) bool {
	if d.Name == "timestamp" {
		// The root has no time. Any other time is raised to 1980, and rounded down to an even second.
		return c.New.Parent() == nil || c.New.Time == max(c.Old.Time, minTime)&^1
	}
	isUnstored := slices.Contains([]string{"mode", "owner", "group", "hardlink"}, d.Name)
	return isUnstored || strings.HasPrefix(d.Name, "xattr.")
}

// A planner is the [format.Planner] of vfat.
type planner struct {
	bits    int
	free    volume.Free
	old     *oldFilesystem // from the setting boot-sectors, or nil
	planned Options        // what Plan has decided, which [planner.write] uses
}

func (p *planner) Specs() []setting.Spec {
	return []setting.Spec{p.free.Spec(), {
		Name: "fat", Value: "BITS", Short: true, Field: setting.Var(&p.bits, parseBits),
		Help: "12, 16 or 32 (default: by the size)",
	}, {
		Name: "boot-sectors", Value: "LIST", Field: setting.Var(&p.old, parseBootSectors),
		Help: "the geometry and the boot code of an input as scan prints them, or none",
	}}
}

func parseBits(text string) (int, error) {
	if text != "12" && text != "16" && text != "32" {
		return 0, errors.New("it must be 12, 16 or 32")
	}
	return strconv.Atoi(text)
}

func (*planner) Check(*format.Volume) error { return nil }

func (*planner) Limits() *limit.Table { return &Limits }

func (p *planner) Plan(_ context.Context, j *format.Job, v *format.Volume) (format.WriteVolume, error) {
	if v.Verity {
		j.Warn("Linux cannot mount vfat from a dm-verity device, whose sectors have 4K")
	}
	top := listRoot(v.Root, ignoreLoss)
	o := p.options(v)
	var err error
	switch {
	case v.Size != 0: // The size is given.
	case v.MinSize || p.free.IsSet:
		o.Size, err = o.leastSize(top, 1, max(v.Align, 1<<10)) // Search from one byte up, in steps of at least 1 KiB.
	default:
		o.Size = volume.DefaultSize(Needs(v.Root), 0) // FAT has no journal.
	}
	if err != nil {
		return nil, err
	}
	v.Size = o.Size
	if p.old != nil && !o.Syslinux { // A new installation of syslinux replaces the old boot code.
		if err := o.inherit(*p.old, v.Root, j.Warn); err != nil {
			return nil, err
		}
	}
	p.planned = o
	_, err = o.geometryFor(top) // This only checks that the tree fits. Write computes the geometry again.
	return p.write, err
}

func (p *planner) options(v *format.Volume) Options {
	id, _ := strconv.ParseUint(strings.ReplaceAll(v.UUID, "-", ""), 16, 32) // Volume.Check has accepted it.
	return Options{
		Offset: v.Offset, Size: v.Size, Bits: p.bits, Free: p.free,
		Label: v.Label, ID: uint32(id), Time: v.Time, Syslinux: v.Syslinux,
	}
}

func (p *planner) write(ctx context.Context, j *format.Job, f *os.File, v *format.Volume) error {
	o := p.options(v)
	o.Label = p.planned.Label
	o.old = p.planned.old
	o.oldClusterSize = p.planned.oldClusterSize
	o.WarnOfLoss = j.WarnOfLoss
	return Write(ctx, f, v.Root, o)
}

// storedSectorSize returns the sector size of the filesystem that starts with head, and advice on how to
// get sectors of 4K.
func storedSectorSize(head []byte) (size int64, advice string) {
	var p bpb
	_, _ = binary.Decode(head, le, &p) // The buffer is long enough.
	return int64(p.BytsPerSec), "make it with mkfs.vfat -S 4096, and give it as fs=raw"
}
