package vfat

import (
	"context"
	"encoding/binary"
	"errors"
	"os"

	"mogrify/emit/internal/tool"
	"mogrify/transform/tree"
)

func installSyslinux(ctx context.Context, b *tool.Bench, root *tree.Node) error {
	args := []string{"--install", tool.Image}
	if dir := root.Child("syslinux"); dir != nil && dir.Kind == tree.Dir {
		args = append(args, "--directory", "syslinux")
	}
	if _, err := b.Run(ctx, "syslinux", args...); err != nil {
		return tool.Full(err, "Disk full")
	}
	return backUpBootSector(b.Path(tool.Image))
}

// backUpBootSector renews FAT32's copy, which syslinux leaves as it was.
func backUpBootSector(image string) error {
	const sectorSize, fat16Size, backupSector = 512, 22, 50 // the last two are offsets of fields
	f, err := os.OpenFile(image, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	sector := make([]byte, sectorSize)
	if _, err = f.ReadAt(sector, 0); err == nil && binary.LittleEndian.Uint16(sector[fat16Size:]) == 0 {
		_, err = f.WriteAt(sector, sectorSize*int64(binary.LittleEndian.Uint16(sector[backupSector:])))
	}
	return errors.Join(err, f.Close())
}
