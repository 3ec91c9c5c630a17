package disk

import (
	"errors"
	"fmt"
	"slices"

	"mogrify/emit/internal/format"
	"mogrify/transform/tree"
)

// splitTree sets the Root of each partition to the subtree at its mount point, without the contents
// of deeper mount points. It works on a copy of j.Root, in which it creates missing mount points. If
// fstab is not nil, that inode becomes /etc/fstab. Entries without an mtime get the value of the
// parameter newest, in j.Root too, because the copy shares its inodes with j.Root.
//
// Whatever remains in the copy lies in no partition. An empty directory there is reported through
// [format.Job.WarnOfLoss], and any entry other than a directory is an error.
func splitTree(j *format.Job, partitions []*Partition, fstab *tree.Inode, newest int64) error {
	whole := tree.NewRoot()
	copyTree(whole, j.Root)
	if fstab != nil {
		if err := linkFstab(whole, fstab); err != nil {
			return err
		}
	}
	// One mount point may lie below another, so all must be found before any entries are moved.
	points, err := mountPoints(whole, partitions)
	if err != nil {
		return err
	}
	for n := range whole.All() {
		if n.Time == tree.NoTime {
			n.Time = newest
		}
	}
	for i, point := range points {
		if point == nil {
			continue
		}
		part := tree.NewRoot()
		part.Inode = point.Clone()
		partitions[i].Root = part
		for _, child := range point.Children() {
			part.Adopt(child.Name(), child)
		}
	}
	for n := range whole.All() {
		switch {
		case n.Kind != tree.Dir:
			return n.Errorf("it lies in no partition; %s", outsideAdvice(partitions))
		case n != whole && n.Len() == 0 && !slices.Contains(points, n):
			j.WarnOfLoss(n, "the directory lies in no partition, so it is left out")
		}
	}
	return nil
}

// outsideAdvice says what to do about an entry that lies in no partition.
func outsideAdvice(partitions []*Partition) string {
	if slices.ContainsFunc(partitions, func(p *Partition) bool { return p.origin != nil }) {
		return "the input has no root filesystem that can be read, so give each partition its place with --mount N=PATH"
	}
	return "add a partition line with mount=/, or drop the entry"
}

// linkFstab makes fstab the inode of /etc/fstab. The extended attributes of an old file, such as
// its SELinux label, are kept.
func linkFstab(whole *tree.Node, fstab *tree.Inode) error {
	etc, err := whole.Lookup("etc/.", tree.Create)
	if err != nil {
		return fmt.Errorf("cannot make /etc/fstab: %w", err)
	}
	if old := etc.Child("fstab"); old != nil {
		for _, x := range old.Xattrs() {
			fstab.SetXattr(x.Name, x.Value)
		}
	}
	etc.Link("fstab", fstab)
	return nil
}

// mountPoints returns the directory of each partition, or nil for a partition that has no files.
func mountPoints(whole *tree.Node, partitions []*Partition) ([]*tree.Node, error) {
	points := make([]*tree.Node, len(partitions))
	for i, p := range partitions {
		if !p.hasFiles() {
			continue
		}
		// The final "/." makes the lookup follow a symbolic link, and insist on a directory.
		point, err := whole.Lookup(p.Mount+"/.", tree.Create)
		if err == nil && slices.Contains(points, point) {
			err = errors.New("another partition is mounted there, through a symbolic link")
		}
		if err != nil {
			return nil, p.pos.Errorf("cannot mount at %s: %w", p.Mount, err)
		}
		points[i] = point
	}
	return points, nil
}

// copyTree copies the tree src into dst. The two trees share their inodes.
func copyTree(dst, src *tree.Node) {
	dst.Inode = src.Inode
	for _, child := range src.Children() {
		copyTree(dst.Link(child.Name(), child.Inode), child)
	}
}
