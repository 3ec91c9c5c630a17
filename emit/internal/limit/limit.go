// Package limit checks that a format can hold a tree. Each format has one
// [Table], and calls [Table.Check] before it reads any content. A limit is the
// format's or that of Linux as its reader, whichever is lower.
package limit

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/emit/internal/devnum"
	"mogrify/transform/tree"
)

// What Linux takes on any filesystem.
const (
	LinuxName       = 255     // NAME_MAX
	LinuxPath       = 4095    // PATH_MAX less its NUL; also of a link's target
	LinuxXattrName  = 255     // XATTR_NAME_MAX
	LinuxXattrValue = 1 << 16 // XATTR_SIZE_MAX

	linuxXattrList = 1 << 16 // XATTR_LIST_MAX: all names of an inode, each with a NUL
)

// A Table holds the largest values that a format takes. Zero means no limit.
type Table struct {
	Format string // as the subject of a message: "ext4", "a cpio"

	Name, Target   int    // bytes
	Size           int64  // bytes in a file; one less than a whole number of GiB
	Links          uint32 // names of a file
	Subdirectories uint32 // of one directory
	Times          Times

	// LinuxDevices limits a major to 12 bits and a minor to 20.
	LinuxDevices bool
	// Xattrs are the namespaces, such as "user.", and the whole names that the
	// format keeps. No limit applies to the others.
	Xattrs                []string
	XattrName, XattrValue int // bytes
	// Keeps is false for an entry that the writer leaves out, to which no limit
	// applies. It may be nil.
	Keeps func(n *tree.Node) bool
	// Other checks for what only this format limits. It may be nil.
	Other func(n *tree.Node) error
}

// A ChildError is how [Table.Other], given a directory, blames an entry in it.
type ChildError struct {
	Child *tree.Node
	Err   error
}

func (e *ChildError) Error() string { return e.Err.Error() }

// Check returns an error that names the first entry past a limit. The links of
// root must have been counted.
func (t *Table) Check(root *tree.Node) error {
	for n := range root.All() {
		if t.Keeps != nil && !t.Keeps(n) {
			continue
		}
		if !t.Times.hold(n.Time) {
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
	case over(len(n.Name()), t.Name):
		return t.only("names of up to %d bytes", t.Name)
	case n.Kind == tree.Symlink && over(len(n.Source), t.Target):
		return t.only("link targets of up to %d bytes", t.Target)
	case n.Kind == tree.File && over(n.Content.Size, t.Size):
		return t.only("files under %d GiB", (t.Size+1)>>30)
	case n.Kind != tree.Dir && over(n.Links, t.Links):
		return t.only("%d names for a file", t.Links)
	case n.Kind == tree.Dir && over(max(n.Links, 2)-2, t.Subdirectories):
		return t.only("%d subdirectories in a directory", t.Subdirectories)
	case t.LinuxDevices && (n.Major >= devnum.Majors || n.Minor >= devnum.Minors):
		return t.only("majors below %d and minors below %d", devnum.Majors, devnum.Minors)
	}
	if err := t.checkXattrs(n); err != nil || t.Other == nil {
		return err
	}
	return t.Other(n)
}

func over[T int | int64 | uint32](value, limit T) bool { return limit != 0 && value > limit }

func (t *Table) only(format string, args ...any) error {
	return fmt.Errorf("%s holds only %s", t.Format, fmt.Sprintf(format, args...))
}

// KeepsXattr reports whether the format has a place for an xattr of that name.
func (t *Table) KeepsXattr(name string) bool {
	return slices.ContainsFunc(t.Xattrs, func(kept string) bool {
		return name == kept || strings.HasSuffix(kept, ".") && strings.HasPrefix(name, kept)
	})
}

func (t *Table) checkXattrs(n *tree.Node) error {
	if t.Xattrs == nil {
		return nil
	}
	list := 0
	for _, x := range n.Xattrs() {
		if !t.KeepsXattr(x.Name) {
			continue
		}
		list += len(x.Name) + 1
		switch {
		case over(len(x.Name), t.XattrName) || over(len(x.Value), t.XattrValue):
			return fmt.Errorf("an xattr's name is over %d bytes, or its value over %d", t.XattrName, t.XattrValue)
		case list > linuxXattrList:
			return t.only("%d bytes of xattr names for an entry", linuxXattrList)
		}
	}
	return nil
}
