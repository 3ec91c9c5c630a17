package emit

import (
	"context"
	"os"

	"mogrify/emit/internal/disk"
	"mogrify/emit/outfile"
	"mogrify/lexer"
)

func (r *request) filesystem() disk.Partition {
	return disk.Partition{Filesystem: r.format.names[0], Mount: "/", Label: r.tuning.label, Size: r.tuning.size}
}

func checkFilesystem(r *request, _ string) error { return disk.Check([]disk.Partition{r.filesystem()}) }

func writeFilesystem(ctx context.Context, r *request, out *outfile.File) error {
	f, err := out.Seekable()
	if err == nil {
		err = disk.WriteFilesystem(ctx, f, r.root, r.filesystem(), r.lose)
	}
	if err != nil {
		return err
	}
	return r.measure(f)
}

func checkDisk(r *request, _ string) error {
	partitions, err := disk.Parse(r.Partitions)
	if err != nil {
		return err
	}
	return disk.Check(partitions)
}

func writeDisk(ctx context.Context, r *request, out *outfile.File) error {
	if r.tuning.size != 0 || r.tuning.label != "" {
		r.Warn(r.path + ": a disk takes sizes and labels from its partition lines, and not from -X")
	}
	partitions, err := disk.Parse(r.Partitions)
	if err != nil {
		return err
	}
	f, err := out.Seekable()
	if err == nil {
		err = disk.Write(ctx, f, r.root, partitions, r.lose)
	}
	if err != nil {
		return err
	}
	return r.measure(f)
}

func (r *request) measure(f *os.File) error {
	info, err := f.Stat()
	if err == nil {
		r.summary.Size = info.Size()
	}
	return err
}

// CheckPartitions reports the first fault in a set of partition lines.
func CheckPartitions(lines []lexer.Action) error {
	_, err := disk.Parse(lines)
	return err
}
