package disk

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/tool"
	"mogrify/emit/outfile"
	"mogrify/lexer"
)

// Format returns the row of a disk that has these partition lines, which may name
// these filesystems.
func Format(lines []lexer.Action, filesystems []*format.Filesystem) format.Format {
	row := format.Format{Names: []string{"raw", "img"}, IsDisk: true, Compressions: []string{"gzip", "zstd", "xz"}}
	row.New = func(r *format.Request) (*format.Writer, error) {
		partitions, err := Parse(lines, filesystems)
		if err != nil {
			return nil, err
		}
		return prepare(r, partitions)
	}
	return row
}

func prepare(r *format.Request, partitions []Partition) (*format.Writer, error) {
	switch {
	case len(partitions) == 0:
		return nil, noPartitions(r.Path)
	case !slices.ContainsFunc(partitions, func(p Partition) bool { return p.Mount == "/" }):
		return nil, partitions[0].pos.Errorf("no partition is mounted at /")
	}
	writers := map[*format.Filesystem]format.WriteVolume{}
	for i := range partitions {
		p := &partitions[i]
		var err error
		if writers[p.FS] == nil {
			writers[p.FS], err = p.FS.New(r)
		}
		if err == nil && p.Syslinux {
			err = tool.Require("syslinux")
		}
		if err != nil {
			return nil, err
		}
		p.write = writers[p.FS]
	}
	if slices.ContainsFunc(r.Settings.Words, isForOneFilesystem) {
		r.Warn(r.Path + ": a disk takes sizes and labels from its partition lines, and not from -X")
	}
	return &format.Writer{File: func(ctx context.Context, j *format.Job, out *outfile.File) error {
		return j.WriteSeekable(out, func(f *os.File) error { return write(ctx, j, f, partitions) })
	}}, nil
}

func noPartitions(path string) error {
	const needs = "a disk needs partition lines, as from a feature's fstab; for another type of image, give -t"
	if strings.HasSuffix(path, ".img") { // The name is as common for an initramfs or a filesystem.
		return errors.New("a name that ends in .img means a partitioned disk, and " + needs + ", such as -t cpio.gz for an initramfs or -t ext4")
	}
	return errors.New(needs)
}

func isForOneFilesystem(word string) bool {
	name, _, _ := strings.Cut(word, "=")
	return name == "size" || name == "label" || name == "uuid"
}
