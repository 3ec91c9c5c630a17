package disk

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"mogrify/emit/internal/erofs"
	"mogrify/emit/internal/ext4"
	"mogrify/emit/internal/limit"
	"mogrify/emit/internal/squashfs"
	"mogrify/emit/internal/tool"
	"mogrify/emit/internal/vfat"
	"mogrify/transform/tree"
)

// A filesystem is what a partition line's fs= stands for.
type filesystem struct {
	name    string
	tools   []string                // the programs that write runs
	label   int                     // the longest, in bytes
	isLabel func(label string) bool // nil if any bytes will do

	shortID  bool // its UUID is of the form 1234-ABCD
	swap     bool // it has no mount point and no tree
	syslinux bool // it takes syslinux=true
	quotas   bool // it takes quota=
	journal  bool // it takes journal-size=
	image    bool // it is read-only, and as large as it comes out
	nameless bool // it has no label and no UUID, so those are the partition's

	limits *limit.Table
	needs  func(root *tree.Node) int64 // about how many bytes the content takes
	// write fills p.Size bytes of zeros at p.start, which are the end of the file so far.
	write func(ctx context.Context, j job, p *Partition) error
}

var filesystems = []filesystem{
	{name: "ext4", label: 16, quotas: true, journal: true, limits: ext4.Limits(ext4.Ext4, 0), needs: ext4.Needs, write: writeExt4},
	{name: "vfat", label: 11, isLabel: vfat.IsLabel, shortID: true, syslinux: true, limits: &vfat.Limits, needs: vfat.Needs, write: writeVfat},
	{name: "erofs", label: erofs.MaxLabel, image: true, limits: &erofs.Limits},
	{name: "squashfs", label: 36, image: true, nameless: true, limits: &squashfs.Limits},
	{name: "swap", label: 15, swap: true, needs: func(*tree.Node) int64 { return 0 }, write: writeSwap},
}

// fs returns the row for p's filesystem, or nil.
func (p *Partition) fs() *filesystem {
	for i := range filesystems {
		if filesystems[i].name == p.Filesystem {
			return &filesystems[i]
		}
	}
	return nil
}

func filesystemNames() string {
	var names []string
	for _, fs := range filesystems {
		names = append(names, fs.name)
	}
	last := len(names) - 1
	return strings.Join(names[:last], ", ") + " and " + names[last]
}

// writeExt4 derives the UUID from the content as it writes that, unless p has one.
func writeExt4(ctx context.Context, j job, p *Partition) error {
	o := ext4.Options{Size: p.Size, Features: ext4.Ext4, Label: p.Label, Journal: p.journal, Time: j.time, Lose: j.lose}
	kinds := map[string]ext4.Quotas{"usrquota": ext4.UserQuota, "grpquota": ext4.GroupQuota, "prjquota": ext4.ProjectQuota}
	for _, name := range p.quotas {
		o.Quotas |= kinds[name]
	}
	layout, err := ext4.Plan(ctx, p.root, o)
	if _, ok := errors.AsType[*ext4.NoSpaceError](err); ok {
		return tool.ErrFull
	}
	if err != nil {
		return err
	}
	w, sums := io.NewOffsetWriter(j.f, p.start), map[*tree.Inode]uint64{}
	if err := layout.WriteContents(ctx, w, func(n *tree.Node, sum uint64) { sums[n.Inode] = sum }); err != nil {
		return err
	}
	if p.UUID == "" {
		p.UUID = seedOf(p.root, sums).guid(fmt.Sprint("filesystem ", 0, p.Mount, p.Label)).String()
	}
	id, _ := parseGUID(p.UUID)
	return layout.WriteMetadata(ctx, w, id)
}

func writeVfat(ctx context.Context, j job, p *Partition) error {
	id, _ := strconv.ParseUint(strings.ReplaceAll(p.UUID, "-", ""), 16, 32) // it has been checked
	return vfat.Write(ctx, j.f, p.root, vfat.Options{
		Offset: p.start, Size: p.Size, Label: p.Label, ID: uint32(id), Time: j.time, Syslinux: p.syslinux, Lose: j.lose,
	})
}

// writeSwap writes the first page of a swap area, for pages of 4 KiB.
func writeSwap(_ context.Context, j job, p *Partition) error {
	const pageSize, version = 4096, 1
	if p.Size/pageSize > 1<<32 {
		return errors.New("swap holds only 16 TiB")
	}
	page := make([]byte, pageSize)
	id, _ := parseGUID(p.UUID)
	le.PutUint32(page[1024:], version)
	le.PutUint32(page[1028:], uint32(p.Size/pageSize-1)) // the last page
	copy(page[1036:], id[:])
	copy(page[1052:], p.Label)
	copy(page[pageSize-10:], "SWAPSPACE2")
	_, err := j.f.WriteAt(page, p.start)
	return err
}
