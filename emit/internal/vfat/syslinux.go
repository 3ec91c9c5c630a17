package vfat

import (
	"context"
	"os"
	"strconv"

	"mogrify/emit/internal/tool"
	"mogrify/transform/tempfile"
	"mogrify/transform/tree"
)

// writeWithSyslinux works on a file of its own, since syslinux takes no offset
// of 4 GiB or more.
func writeWithSyslinux(ctx context.Context, disk *os.File, root *tree.Node, o Options) error {
	f, err := tempfile.Create()
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	defer f.Close()
	if err := f.Truncate(o.Size); err != nil {
		return err
	}
	onDisk := o.Offset
	o.Offset = 0
	if err := write(ctx, f, root, o, onDisk); err != nil {
		return err
	}
	if err := installSyslinux(ctx, f, root, o); err != nil {
		return err
	}
	content, err := tree.HostContent(f.Name())
	if err != nil {
		return err
	}
	return content.CopyTo(ctx, disk, onDisk, make([]byte, 64<<10))
}

func installSyslinux(ctx context.Context, f *os.File, root *tree.Node, o Options) error {
	work, err := tool.NewWorkdir(f.Name())
	if err != nil {
		return err
	}
	defer work.Close()
	// syslinux copies its files with mtools.
	work.Env = []string{"MTOOLS_SKIP_CHECK=1", "MTOOLSRC=/dev/null", "SOURCE_DATE_EPOCH=" + strconv.FormatInt(min(max(o.Time, earliest), latest), 10)}
	args := []string{"--install", tool.Image}
	if dir := root.Child("syslinux"); dir != nil && dir.Kind == tree.Dir {
		args = append(args, "--directory", "syslinux")
	}
	if _, err := work.Run(ctx, "syslinux", args...); err != nil {
		return tool.Full(err, "Disk full", "No directory slots")
	}
	if o.Size < fat32From {
		return nil
	}
	// syslinux leaves the copy of the boot sector as it was.
	sector := make([]byte, sectorSize)
	if _, err := f.ReadAt(sector, 0); err != nil {
		return err
	}
	_, err = f.WriteAt(sector, backupSector*sectorSize)
	return err
}
