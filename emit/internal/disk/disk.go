// Package disk writes a tree as a GPT disk. [Parse] reads the partition lines,
// and the writer of [Format] gives each mount point its subtree, and has the
// filesystems made one after another in a sparse file. Nothing is mounted.
package disk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// write writes the tree of a job to f, which is empty. It leaves the tree as it is.
func write(ctx context.Context, j *format.Job, f *os.File, partitions []Partition) error {
	root, newest := j.Root, j.Root.Newest()
	bootCode, err := prepareSyslinux(ctx, root, partitions)
	if err != nil {
		return err
	}
	table := &tree.Inode{Kind: tree.File, Mode: 0o644, Time: newest, Content: new(tree.Content)} // filled once the UUIDs are known
	if err := divide(root, partitions, table); err != nil {
		return err
	}
	defer root.CountLinks() // the inodes are shared, and each filesystem counts its own
	for i := range partitions {
		if err := partitions[i].CheckLimits(); err != nil {
			return err
		}
	}

	ids, err := volume.NewSeed(ctx, root)
	if err != nil {
		return err
	}
	for i := range partitions {
		partitions[i].identify(ids, i)
	}
	text := fstab(partitions)
	table.Content = tree.SectionContent(strings.NewReader(text), 0, int64(len(text)))

	end := int64(volume.Mebibyte)
	for i := range partitions {
		p := &partitions[i]
		p.Measure()
		p.Offset, p.Size, p.Time = end, volume.WholeMebibytes(p.Size), newest
		if err := p.Append(ctx, j, f, p.write); err != nil {
			return p.pos.Wrap(err)
		}
		end += p.Size
	}
	size := end + volume.Mebibyte
	if err := f.Truncate(size); err != nil {
		return err
	}
	return writeGPT(f, size, partitions, ids.GUID("disk"), bootCode)
}

// identify gives the partition and its filesystem their UUIDs.
func (p *Partition) identify(ids volume.Seed, number int) {
	p.Identify(ids, number)
	p.id = ids.GUID(fmt.Sprint("partition ", number))
	if p.FS.Nameless {
		p.id, _ = volume.ParseGUID(p.UUID)
	}
}

// divide gives each partition its subtree less the deeper ones, out of a copy of
// root that has the mount points, and table as /etc/fstab.
func divide(root *tree.Node, partitions []Partition, table *tree.Inode) error {
	whole := tree.NewRoot()
	copyTree(whole, root)
	etc, err := whole.Lookup("etc/.", tree.Create)
	if err != nil {
		return fmt.Errorf("cannot make /etc/fstab: %w", err)
	}
	if old := etc.Child("fstab"); old != nil {
		for _, x := range old.Xattrs() { // such as its SELinux label
			table.SetXattr(x.Name, x.Value)
		}
	}
	etc.Link("fstab", table)

	// All are found before any is emptied, since one may lie in another.
	points := make([]*tree.Node, len(partitions))
	for i, p := range partitions {
		if p.isSwap() {
			continue
		}
		point, err := whole.Lookup(p.Mount+"/.", tree.Create)
		if err == nil && slices.Contains(points, point) {
			err = errors.New("another partition is mounted there, through a symbolic link")
		}
		if err != nil {
			return p.pos.Errorf("cannot mount at %s: %w", p.Mount, err)
		}
		points[i] = point
	}
	for n := range whole.All() {
		if n.Time == tree.NoTime {
			n.Time = table.Time
		}
	}
	for i, point := range points {
		if point != nil {
			part := tree.NewRoot()
			part.Inode, partitions[i].Root = point.Clone(), part
			for _, child := range point.Children() {
				part.Adopt(child.Name(), child)
			}
		}
	}
	return nil
}

func copyTree(to, from *tree.Node) {
	to.Inode = from.Inode
	for _, child := range from.Children() {
		copyTree(to.Link(child.Name(), child.Inode), child)
	}
}

// fstab lists the partitions in an order in which they can be mounted.
func fstab(partitions []Partition) string {
	partitions = slices.Clone(partitions)
	slices.SortStableFunc(partitions, func(a, b Partition) int { return cmp.Compare(a.depth(), b.depth()) })
	escape := strings.NewReplacer(" ", `\040`, "\t", `\011`, "\n", `\012`, `\`, `\134`).Replace
	var table strings.Builder
	for _, p := range partitions {
		source, pass := "UUID="+p.UUID, 2
		if p.Label != "" {
			source = "LABEL=" + p.Label
		}
		if p.FS.Nameless {
			source = "PART" + source
		}
		switch {
		case p.isSwap() || p.FS.ReadOnly:
			pass = 0
		case p.Mount == "/":
			pass = 1
			if !strings.Contains(p.options, "x-systemd.growfs") {
				p.options += ",x-systemd.growfs"
			}
		}
		fmt.Fprintf(&table, "%s %s %s %s 0 %d\n", escape(source), escape(p.Mount), p.FS.Name, escape(p.options), pass)
	}
	return table.String()
}
