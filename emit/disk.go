package emit

import (
	"context"
	"errors"
	"os"

	"mogrify/emit/internal/disk"
	"mogrify/lexer"
)

// MakeDisk is the Garden Linux builder's makedisk. It writes a new GPT disk at path
// from the filesystems that table names, and removes their files. A row of table
// is a partition's UUID, type, size in MiB, 1 or 0 for syslinux, file and name,
// with tabs between. The directory root has syslinux's code for the MBR.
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
		_ = os.Remove(file) // only to free the memory of a script's /tmp
	}
	return nil
}

// CheckPartitions reports the first fault in a set of partition lines.
func CheckPartitions(lines []lexer.Action) error {
	return disk.CheckLines(lines, filesystems(formats(new(Options))))
}
