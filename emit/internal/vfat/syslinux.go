package vfat

import (
	"context"
	"os"
	"strconv"
	"strings"

	"mogrify/emit/internal/tool"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tempfile"
	"mogrify/transform/tree"
)

// syslinuxSize is a little more than the size of ldlinux.sys and ldlinux.c32, the files that syslinux installs.
const syslinuxSize = 256 << 10

// writeWithSyslinux builds the filesystem in a temporary file and then copies it to the disk,
// since syslinux accepts no offset of 4 GiB or more.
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
	diskOffset := o.Offset
	o.Offset = 0
	if err := write(ctx, f, root, o, diskOffset); err != nil {
		return err
	}
	if err := installSyslinux(ctx, f, root, o); err != nil {
		return err
	}
	return volume.CopyAllocated(ctx, disk, diskOffset, f, o.Size)
}

func installSyslinux(ctx context.Context, f *os.File, root *tree.Node, o Options) error {
	// syslinux copies its files with mtools. The variables make mtools accept any geometry, ignore the
	// user's configuration, and give the files a fixed time.
	epoch := strconv.FormatInt(min(max(o.Time, minTime), maxTime), 10)
	env := []string{"MTOOLS_SKIP_CHECK=1", "MTOOLSRC=/dev/null", "SOURCE_DATE_EPOCH=" + epoch}
	args := []string{"--install", tool.Image}
	if dir := root.Child("syslinux"); dir != nil && dir.Kind == tree.Dir {
		args = append(args, "--directory", "syslinux")
	}
	if err := tool.Run(ctx, f.Name(), env, "syslinux", args...); err != nil {
		// These are the messages of mtools for a full filesystem and a full root directory.
		if strings.Contains(err.Error(), "Disk full") || strings.Contains(err.Error(), "No directory slots") {
			return o.noSpace(listRoot(root, ignoreLoss))
		}
		return err
	}
	if !isFAT32(o.Size, o.Bits) {
		return nil
	}
	// Copy the new boot sector to FAT32's backup, which syslinux does not update.
	sector := make([]byte, sectorSize)
	if _, err := f.ReadAt(sector, 0); err != nil {
		return err
	}
	_, err := f.WriteAt(sector, backupSector*sectorSize)
	return err
}
