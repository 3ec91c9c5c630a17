package disk

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/sparse"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// This file decides what can be copied from an input disk. A partition is copied if its size, its
// settings and its entries are unchanged. The table is copied if the lines still match it.

// sourceMountAttribute records where a partition was mounted when its disk was read.
const sourceMountAttribute = "source.mount"

// tableAttributes are the attributes of a partition line that are stored in the partition table.
var tableAttributes = []string{"number", "type", "mbr-type", "name", "partuuid", "bootable", "flags", "syslinux"}

// pointsToDisk reports whether a partition line refers to a partition of an input disk, as the
// lines from a scan do: archive= names the disk, and source= is a partition's number.
func pointsToDisk(line *lexer.Action) bool {
	source := line.Get("source")
	return line.Get("archive") != "" && source != "" && strings.Trim(source, "0123456789") == ""
}

// findOrigins sets the origin of each partition that comes from an input disk. The payloads must
// have been located.
func (d *disk) findOrigins() error {
	for _, p := range d.partitions {
		if p.source == nil || p.isHashPartition {
			continue
		}
		p.origin = p.source.sourcePartition()
		if p.origin == nil && !p.isRaw() {
			return p.pos.Errorf("source= names no partition of a disk, so it needs fs=raw")
		}
	}
	return nil
}

// planEdit decides which partitions are copied, and whether the table is. The tree must have been
// split among the partitions.
func (d *disk) planEdit(ctx context.Context, j *format.Job) error {
	for _, p := range d.partitions {
		if p.origin == nil {
			continue
		}
		if err := d.compareWithOrigin(ctx, j, p); err != nil {
			return p.pos.Wrap(err)
		}
	}
	for _, p := range d.partitions {
		if p.isHashPartition {
			continue
		}
		if err := d.prepareVerity(ctx, j, p); err != nil {
			return err
		}
		if p.unwritable != nil && !p.isCopied {
			return p.pos.Errorf("partition %d has changed, and cannot be rewritten: %w", p.number, p.unwritable)
		}
	}
	d.keptTable = d.findKeptTable()
	if d.keptTable == nil {
		d.inheritStyle(j.Warn)
	}
	return nil
}

// compareWithOrigin sets p.isCopied if p is unchanged. If the filesystem must be written again, it
// warns of any data after the old filesystem that will be lost.
func (d *disk) compareWithOrigin(ctx context.Context, j *format.Job, p *Partition) error {
	hasSameSize := p.Size == p.origin.File.Size
	// At this point p has a hash partition only if its line asks for a new one, with verity=true.
	mustRewrite := p.hashPartition != nil || p.FS.ReadOnly && d.recompresses
	if !p.hasFiles() {
		p.isCopied = p.isRaw() && hasSameSize && !mustRewrite
		return nil
	}
	old, err := p.origin.filesystem()
	if err != nil || old == nil {
		return err
	}
	if p.line.Get(sourceMountAttribute) == "" {
		return errors.New("the files of this partition were not read; " +
			"give --mount, or delete source= to format it as a new partition")
	}
	c := newComparison(p.FS, d.restoreHidden(p, old.Root))
	if hasSameSize && !mustRewrite && p.hasSettingsOf(old) && c.sameEntries(old.Root, p.Root) {
		p.isCopied, err = c.sameContents(ctx)
	}
	if err != nil || p.isCopied {
		return err
	}
	if hasSameSize && old.Name == p.FS.Name && old.size() < p.Size {
		p.oldSize = old.size()
	}
	// old.After is the rest of the old partition, beyond the end of its filesystem.
	lost, err := old.After.Find(ctx)
	if lost != "" {
		j.Warn(p.pos.Errorf("partition %d is rewritten, so %s are not kept", p.number, lost).Error())
	}
	return err
}

// hasSettingsOf reports whether the line of p asks for the same type and settings as the old
// filesystem has.
func (p *Partition) hasSettingsOf(old *SourceFilesystem) bool {
	oldAttrs := old.lineAttrs()
	names := append(settingNames(p.FS), "fs", "label", "uuid", "syslinux", "options")
	for _, attr := range slices.Concat(p.line.Attrs, oldAttrs.Attrs) {
		if p.isOwnSetting(attr.Name) {
			names = append(names, attr.Name)
		}
	}
	return haveSameValues(&p.line, oldAttrs, names)
}

// plan prepares the partition's filesystem for writing, with [volume.Volume.Plan]. A filesystem that was
// smaller than its partition in the input keeps its old size, as long as the content fits.
func (p *Partition) plan(ctx context.Context, j *format.Job) error {
	if p.oldSize == 0 {
		return p.Plan(ctx, j)
	}
	small := p.Volume
	small.Size = p.oldSize
	if small.Plan(ctx, j) != nil { // Any error other than a lack of space recurs at the full size.
		return p.Plan(ctx, j)
	}
	p.Writer = func(ctx context.Context, j *format.Job, f *os.File, v *format.Volume) error {
		small.Offset = v.Offset
		return small.Write(ctx, j, f)
	}
	return nil
}

func haveSameValues(a, b *lexer.Action, names []string) bool {
	return !slices.ContainsFunc(names, func(name string) bool { return !slices.Equal(a.Values(name), b.Values(name)) })
}

// restoreHidden puts back into the tree of p the entries that were hidden below the mount points of
// other partitions when the disk was read. It returns the mount points that the old filesystem does
// not have.
func (d *disk) restoreHidden(p *Partition, old *tree.Node) (added []*tree.Node) {
	for _, inner := range d.partitions {
		if inner == p || !inner.hasFiles() || !isWithin(inner.Mount, p.Mount) {
			continue
		}
		if inner.line.Get(sourceMountAttribute) != inner.Mount || p.line.Get(sourceMountAttribute) != p.Mount {
			continue
		}
		below := strings.TrimPrefix(inner.Mount, p.Mount)
		point, hidden := findDirectory(p.Root, below), findDirectory(old, below)
		switch {
		case point == nil: // The mount point lies in a third partition.
		case hidden == nil:
			added = append(added, point)
		default:
			copyTree(point, hidden)
			fillMissingTime(point, p.Time)
		}
	}
	return added
}

// fillMissingTime sets the time of n if n has no time. It clones the inode, which other trees may share.
func fillMissingTime(n *tree.Node, time int64) {
	if n.Time == tree.NoTime {
		n.Inode = n.Clone()
		n.Time = time
	}
}

// findDirectory returns the directory at path below n, or nil. It does not follow symbolic links.
func findDirectory(n *tree.Node, path string) *tree.Node {
	for name := range strings.SplitSeq(strings.Trim(path, "/"), "/") {
		n = n.Child(name)
		if n == nil || n.Kind != tree.Dir {
			return nil
		}
	}
	return n
}

// findKeptTable returns the input disk whose table matches the lines exactly, or nil. Copying that
// table preserves what lines cannot express, such as the CHS geometry.
func (d *disk) findKeptTable() *Source {
	if d.partitions[0].origin == nil {
		return nil
	}
	s := d.partitions[0].origin.disk
	wanted := d.settings
	wanted.keepsFstab = s.keepsFstab // This setting does not affect the table.
	if wanted != s.settings || len(d.partitions) != len(s.Partitions) {
		return nil
	}
	for _, p := range d.partitions {
		switch {
		case p.origin == nil || p.origin.disk != s || !haveSameValues(&p.line, &p.origin.tableAttrs, tableAttributes):
			return nil
		case !p.isPlaced || p.Offset != p.origin.offset || p.Size != p.origin.File.Size:
			return nil
		// The new root hash gives the partition and its hash partition new UUIDs, which a GPT stores.
		case p.hashPartition != nil && !p.keepsIDs && !d.isMBR:
			return nil
		}
	}
	return s
}

// copyTable writes the table of the old disk, and the boot code.
func (d *disk) copyTable(ctx context.Context, f *os.File) error {
	if _, err := f.WriteAt(d.bootCode, 0); err != nil {
		return err
	}
	var ranges []sparse.Range
	for _, e := range d.keptTable.tableExtents {
		ranges = append(ranges, sparse.Range{Start: e.start, End: e.end})
	}
	return readRanges(ctx, d.keptTable.File, ranges, func(piece []byte, offset int64) error {
		_, err := f.WriteAt(piece, offset)
		return err
	})
}
