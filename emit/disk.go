package emit

import (
	"context"
	"os"
	"slices"

	"mogrify/emit/internal/disk"
	"mogrify/emit/outfile"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

func (r *request) filesystem() disk.Partition {
	return disk.Partition{Filesystem: r.format.names[0], Mount: "/", Label: r.tuning.label, UUID: r.tuning.uuid, Size: r.tuning.size}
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

// partitions gives the read-only ones the options that such an image would have.
func (r *request) partitions() ([]disk.Partition, error) {
	partitions, err := disk.Parse(r.Partitions)
	for i := 0; i < len(partitions) && err == nil; i++ {
		switch p := &partitions[i]; p.Filesystem {
		case "erofs":
			p.Append = r.appendEROFSPartition
			_, err = r.erofsOptions()
		case "squashfs":
			p.Append = r.appendSquashfsPartition
			err = checkSquashfs(r, r.path)
		}
	}
	return partitions, err
}

func (r *request) appendEROFSPartition(ctx context.Context, f *os.File, offset int64, root *tree.Node, p *disk.Partition) error {
	o, err := r.erofsOptions()
	if err != nil {
		return err
	}
	id, _ := disk.ParseUUID(p.UUID)
	o.Label, o.UUID = p.Label, &id
	return r.appendEROFS(ctx, f, offset, root, o)
}

func (r *request) appendSquashfsPartition(ctx context.Context, f *os.File, offset int64, root *tree.Node, _ *disk.Partition) error {
	return r.appendSquashfs(ctx, f, offset, root)
}

// writes reports whether the output is of that type, or has a read-only
// partition that is.
func (r *request) writes(kind string) bool {
	if r.format.names[0] != "raw" {
		return r.format.names[0] == kind
	}
	partitions, _ := disk.Parse(r.Partitions)
	return slices.ContainsFunc(partitions, func(p disk.Partition) bool { return p.IsImage() && p.Filesystem == kind })
}

func checkDisk(r *request, _ string) error {
	partitions, err := r.partitions()
	if err != nil {
		return err
	}
	return disk.Check(partitions)
}

func writeDisk(ctx context.Context, r *request, out *outfile.File) error {
	if r.tuning.size != 0 || r.tuning.label != "" || r.tuning.uuid != "" {
		r.Warn(r.path + ": a disk takes sizes and labels from its partition lines, and not from -X")
	}
	partitions, err := r.partitions()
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
