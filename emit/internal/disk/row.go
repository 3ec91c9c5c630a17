package disk

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/setting"
	"mogrify/emit/internal/tool"
	"mogrify/emit/outfile"
	"mogrify/lexer"
)

// Format returns the description of the raw disk format, for a disk with the given partition and
// blob lines. The fs= of a partition line may name any of the given filesystems.
func Format(lines []lexer.Action, locate Locate, filesystems []*format.Filesystem) format.Format {
	return format.Format{
		Names:        []string{"raw", "img"},
		IsDisk:       true,
		ReadsBack:    true,
		Compressions: []string{"gzip", "zstd", "xz"},
		Settings:     func() setting.Table { return new(settings).table() },
		New: func(r *format.Request) (*format.Writer, error) {
			d, err := parse(lines, filesystems, r.Settings)
			if err != nil {
				return nil, err
			}
			d.locate = locate
			d.recompresses = r.Recompress || r.Flags.Compression != "" || r.Flags.BlockSize != 0
			return d.prepare(r)
		},
	}
}

// CheckLines reports the first fault in partition and blob lines, for a disk with the default settings.
func CheckLines(lines []lexer.Action, filesystems []*format.Filesystem) error {
	_, err := parse(lines, filesystems, &setting.Resolver{Warn: func(string) {}})
	return err
}

// prepare makes the checks that need no tree, and returns the writer of the disk.
func (d *disk) prepare(r *format.Request) (*format.Writer, error) {
	if len(d.partitions) == 0 {
		return nil, noPartitionsError(r.Path)
	}
	for _, p := range d.partitions {
		var err error
		if p.FS.ReadOnly {
			err = p.prepareReadOnly(r)
		}
		if err == nil && p.Syslinux {
			err = tool.Require("syslinux")
		}
		if err != nil {
			return nil, err
		}
	}
	if slices.ContainsFunc(r.Settings.Words, isForOneFilesystem) {
		r.Warn(r.Path + ": a disk takes sizes and labels from its partition lines, and not from -X; " +
			"to change an input disk, add a line such as <transform partition number=2$ -> set size 4G>")
	}
	write := func(ctx context.Context, j *format.Job, out *outfile.File) error {
		return j.WriteSeekable(out, func(f *os.File) error { return d.write(ctx, j, f) })
	}
	return &format.Writer{File: write, Readback: format.Readback{Disk: d.verify}}, nil
}

// prepareReadOnly creates the writer of a read-only filesystem. The settings in the partition's
// line are applied after the set lines of the run.
func (p *Partition) prepareReadOnly(r *format.Request) (err error) {
	resolver := *r.Settings
	resolver.Lines = slices.Concat(resolver.Lines, p.ownSettings())
	// The request is copied, so that the settings of this partition do not reach the other partitions.
	own := *r
	own.Settings = &resolver
	p.Writer, err = p.FS.New(&own)
	r.Used = own.Used // New has noted in the copy which options it uses. The run warns of the unused options.
	return err
}

func noPartitionsError(path string) error {
	const needs = "a disk needs partition lines, as from a feature's fstab; for another type of image, give -t"
	if strings.HasSuffix(path, ".img") { // The name is as common for an initramfs or a filesystem.
		return errors.New("a name that ends in .img means a partitioned disk, and " + needs +
			", such as -t cpio.gz for an initramfs or -t ext4; if a zip or a tar holds the disk, unpack it first")
	}
	return errors.New(needs)
}

// isForOneFilesystem reports whether an argument of -X applies only to a filesystem that is a file of its
// own.
func isForOneFilesystem(word string) bool {
	name, _, _ := strings.Cut(word, "=")
	return name == "size" || name == "label" || name == "uuid"
}
