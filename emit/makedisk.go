package emit

import (
	"context"
	"errors"
	"os"

	"mogrify/emit/internal/disk"
	"mogrify/lexer"
)

// MakeDisk does the job of the Garden Linux builder's makedisk. It writes a new GPT disk at path
// from the filesystem images that table names, and then removes those images. Each row of table has
// these fields, separated by tabs: the partition's UUID, its type, its size in MiB, 1 or 0 for
// syslinux, the image file and the partition's name. The directory root provides syslinux's code
// for the MBR.
func MakeDisk(ctx context.Context, path, table, root string) error {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	files, err := disk.Assemble(ctx, f, table, root)
	if err := errors.Join(err, f.Close()); err != nil {
		_ = os.Remove(path)
		return err
	}
	for _, file := range files {
		// The removal only frees memory in the script's /tmp, so a failure does not matter.
		_ = os.Remove(file)
	}
	return nil
}

// CheckPartitions reports the first error in a set of partition lines.
func CheckPartitions(lines []lexer.Action) error {
	return disk.CheckLines(lines, filesystems(formats(new(Options))))
}
