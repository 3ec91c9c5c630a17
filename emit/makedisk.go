package emit

import (
	"context"
	"errors"
	"os"

	"mogrify/emit/internal/disk"
	"mogrify/lexer"
)

// MakeDisk does the job of the Garden Linux builder's makedisk. It writes a new GPT disk at path
// from filesystem images, and then removes those images. The argument table is text with one line for
// each partition. A line has these fields, separated by tabs: the partition's UUID, its type, its size
// in MiB, 1 if syslinux boots the partition or else 0, the image file, and an optional name. The boot
// code of syslinux for the MBR is read from below the directory rootDir.
func MakeDisk(ctx context.Context, path, table, rootDir string) error {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	files, err := disk.Assemble(ctx, f, table, rootDir)
	if err := errors.Join(err, f.Close()); err != nil {
		_ = os.Remove(path)
		return err
	}
	for _, file := range files {
		// The disk is complete, and the images are removed only to free space, so a failure does not matter.
		_ = os.Remove(file)
	}
	return nil
}

// CheckPartitions reports the first error in a set of partition lines.
func CheckPartitions(lines []lexer.Action) error {
	return disk.CheckLines(lines, filesystems(formats(new(Options))))
}
