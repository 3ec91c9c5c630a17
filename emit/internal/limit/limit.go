// Package limit checks that a format can hold a tree. A format describes its limits in a [Table],
// and calls [Table.Check] before it reads any content. The result is an error that names the first
// entry over a limit. Each limit is the format's own or that of the Linux driver, whichever is
// lower.
package limit

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/emit/internal/devnum"
	"mogrify/transform/tree"
)

// These limits apply to every filesystem on Linux.
const (
	LinuxName       = 255     // NAME_MAX
	LinuxPath       = 4095    // PATH_MAX without the NUL; also the limit on a link's target
	LinuxXattrName  = 255     // XATTR_NAME_MAX
	LinuxXattrValue = 1 << 16 // XATTR_SIZE_MAX

	linuxXattrList = 1 << 16 // XATTR_LIST_MAX: all names of an inode, each with a NUL
)

// A Table holds the largest values that a format accepts. Zero means no limit.
type Table struct {
	Format string // the format's name as the subject of a message: "ext4", "a cpio"

	Name, Target   int    // bytes
	Size           int64  // bytes in a file; Size+1 must be a whole number of GiB, for the message
	Links          uint32 // hard links to a file
	Subdirectories uint32 // of one directory
	Times          Times

	// LinuxDevices limits a major to 12 bits and a minor to 20.
	LinuxDevices bool
	// Xattrs lists the namespaces, such as "user.", and the whole names that the format stores. No
	// limit applies to other xattrs.
	Xattrs                []string
	XattrName, XattrValue int // bytes
	// Keeps reports whether the writer stores an entry. No limit applies to an entry that is left
	// out. If Keeps is nil, all entries are stored.
	Keeps func(n *tree.Node) bool
	// Other checks the limits that only this format has. It may be nil.
	Other func(n *tree.Node) error
}

// A ChildError lets [Table.Other], when it checks a directory, report an error for an entry in that
// directory.
type ChildError struct {
	Child *tree.Node
	Err   error
}

func (e *ChildError) Error() string { return e.Err.Error() }

// Check returns an error that names the first entry over a limit. The link counts of the tree must
// be up to date.
func (t *Table) Check(root *tree.Node) error {
	for n := range root.All() {
		if t.Keeps != nil && !t.Keeps(n) {
			continue
		}
		if !t.Times.contains(n.Time) {
			return t.timeError(root, n)
		}
		err := t.check(n)
		if child, ok := errors.AsType[*ChildError](err); ok {
			return child.Child.Errorf("%w", child.Err)
		}
		if err != nil {
			return n.Errorf("%w", err)
		}
	}
	return nil
}

func (t *Table) check(n *tree.Node) error {
	switch {
	case exceeds(len(n.Name()), t.Name):
		return t.limitError("names of up to %d bytes", t.Name)
	case n.Kind == tree.Symlink && exceeds(len(n.Source), t.Target):
		return t.limitError("link targets of up to %d bytes", t.Target)
	case n.Kind == tree.File && exceeds(n.Content.Size, t.Size):
		return t.limitError("files under %d GiB", (t.Size+1)>>30)
	case n.Kind != tree.Dir && exceeds(n.Links, t.Links):
		return t.limitError("%d names for a file", t.Links)
	// A directory has a link for each subdirectory, and two more for its own name and its ".".
	case n.Kind == tree.Dir && exceeds(max(n.Links, 2)-2, t.Subdirectories):
		return t.limitError("%d subdirectories in a directory", t.Subdirectories)
	case t.LinuxDevices && (n.Major >= devnum.Majors || n.Minor >= devnum.Minors):
		return t.limitError("majors below %d and minors below %d", devnum.Majors, devnum.Minors)
	}
	if err := t.checkXattrs(n); err != nil || t.Other == nil {
		return err
	}
	return t.Other(n)
}

// exceeds reports whether a value is over a limit. A limit of 0 means no limit.
func exceeds[T int | int64 | uint32](value, limit T) bool { return limit != 0 && value > limit }

func (t *Table) limitError(format string, args ...any) error {
	return fmt.Errorf("%s holds only %s", t.Format, fmt.Sprintf(format, args...))
}

// KeepsXattr reports whether the format can store an xattr of that name.
func (t *Table) KeepsXattr(name string) bool {
	return slices.ContainsFunc(t.Xattrs, func(kept string) bool {
		return name == kept || strings.HasSuffix(kept, ".") && strings.HasPrefix(name, kept)
	})
}

func (t *Table) checkXattrs(n *tree.Node) error {
	if t.Xattrs == nil {
		return nil
	}
	listSize := 0
	for _, x := range n.Xattrs() {
		if !t.KeepsXattr(x.Name) {
			continue
		}
		listSize += len(x.Name) + 1
		switch {
		case exceeds(len(x.Name), t.XattrName) || exceeds(len(x.Value), t.XattrValue):
			return fmt.Errorf("an xattr's name is over %d bytes, or its value over %d", t.XattrName, t.XattrValue)
		case listSize > linuxXattrList:
			return t.limitError("%d bytes of xattr names for an entry", linuxXattrList)
		}
	}
	return nil
}
