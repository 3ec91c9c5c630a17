package disk

import (
	"context"
	"os"
	"strings"

	"mogrify/emit/internal/ext4"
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

	needs func(root *tree.Node) int64 // about how many bytes the content takes
	write func(ctx context.Context, f *os.File, p *Partition, time int64, lose func(*tree.Node, string)) error
}

var filesystems = []filesystem{
	{name: "ext4", tools: ext4.Tools, label: 16, quotas: true, journal: true, needs: ext4.Needs, write: writeExt4},
	{name: "vfat", tools: vfat.Tools, label: 11, isLabel: vfat.IsLabel, shortID: true, syslinux: true, needs: vfat.Needs, write: writeVfat},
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

func writeExt4(ctx context.Context, f *os.File, p *Partition, time int64, lose func(*tree.Node, string)) error {
	p.root.CountLinks()
	return ext4.Write(ctx, f.Name(), p.Size, p.root, ext4.Options{Label: p.Label, UUID: p.uuid, Quotas: p.quotas, Journal: p.journal, Time: time})
}

func writeVfat(ctx context.Context, f *os.File, p *Partition, time int64, lose func(*tree.Node, string)) error {
	o := vfat.Options{Label: p.Label, ID: strings.ReplaceAll(p.uuid, "-", ""), Time: time, Syslinux: p.syslinux, Lose: lose}
	return vfat.Write(ctx, f.Name(), p.Size, p.root, o)
}

// writeSwap writes the first page of a swap area, for pages of 4 KiB.
func writeSwap(_ context.Context, f *os.File, p *Partition, _ int64, _ func(*tree.Node, string)) error {
	const pageSize, version = 4096, 1
	page := make([]byte, pageSize)
	id, _ := parseGUID(p.uuid)
	le.PutUint32(page[1024:], version)
	le.PutUint32(page[1028:], uint32(p.Size/pageSize-1)) // the last page
	copy(page[1036:], id[:])
	copy(page[1052:], p.Label)
	copy(page[pageSize-10:], "SWAPSPACE2")
	_, err := f.WriteAt(page, 0)
	return err
}
