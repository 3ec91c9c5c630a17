// Package disk writes a tree as a GPT disk. [Parse] reads the partition lines,
// and [Write] gives each mount point its subtree, and has the filesystems made
// one after another in a sparse file. Nothing is mounted.
package disk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"mogrify/transform/tree"
)

// Write writes root to f, which is empty. It leaves root as it is.
func Write(ctx context.Context, f *os.File, root *tree.Node, partitions []Partition, lose func(*tree.Node, string)) error {
	bootCode, err := prepareSyslinux(ctx, root, partitions)
	if err != nil {
		return err
	}
	j := job{f, root.Newest(), lose}
	table := &tree.Inode{Kind: tree.File, Mode: 0o644, Time: j.time, Content: new(tree.Content)} // filled once the UUIDs are known
	if err := divide(root, partitions, table); err != nil {
		return err
	}
	defer root.CountLinks() // the inodes are shared, and each filesystem counts its own
	for i := range partitions {
		if err := partitions[i].checkLimits(); err != nil {
			return err
		}
	}

	ids, err := newSeed(ctx, root)
	if err != nil {
		return err
	}
	for i := range partitions {
		partitions[i].identify(ids, i)
	}
	text := fstab(partitions)
	table.Content = tree.SectionContent(strings.NewReader(text), 0, int64(len(text)))

	end := int64(mebibyte)
	for i := range partitions {
		p := &partitions[i]
		p.countLinks()
		p.measure()
		p.start, p.Size = end, wholeMebibytes(p.Size)
		if err := p.write(ctx, j); err != nil {
			return err
		}
		end += p.Size
	}
	size := end + mebibyte
	if err := f.Truncate(size); err != nil {
		return err
	}
	return writeGPT(f, size, partitions, ids.guid("disk"), bootCode)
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
		if p.fs().swap {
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
			part.Inode, partitions[i].root = point.Clone(), part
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
		if p.fs().nameless {
			source = "PART" + source
		}
		switch {
		case p.fs().swap || p.IsImage():
			pass = 0
		case p.Mount == "/":
			pass = 1
			if !strings.Contains(p.options, "x-systemd.growfs") {
				p.options += ",x-systemd.growfs"
			}
		}
		fmt.Fprintf(&table, "%s %s %s %s 0 %d\n", escape(source), escape(p.Mount), p.Filesystem, escape(p.options), pass)
	}
	return table.String()
}
