//go:build !linux

package host

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"mogrify/transform/tree"
)

// Not every system has the calls that take a directory descriptor, so these methods use paths.

// Readlink returns the target of a symbolic link.
func (e Entry) Readlink() (string, error) { return os.Readlink(e.Path) }

// Link creates e as a hard link to the entry old.
func (e Entry) Link(old Entry) error { return os.Link(old.Path, e.Path) }

// Symlink makes a symbolic link.
func (e Entry) Symlink(target string) error { return os.Symlink(target, e.Path) }

// Mknod makes a fifo that only its owner can use.
func (e Entry) Mknod(in *tree.Inode) error {
	if in.Kind != tree.Fifo {
		return errors.New("a device or socket in a directory output needs Linux")
	}
	return unix.Mkfifo(e.Path, 0o600)
}

// ReadXattrs reads nothing, since the xattrs of other systems mean nothing in a Linux image.
func (Entry) ReadXattrs(*tree.Inode) error { return nil }

// SetXattr is supported only on Linux.
func (Entry) SetXattr(tree.Xattr) error { return errors.ErrUnsupported }

// RemoveXattr is supported only on Linux.
func (Entry) RemoveXattr(string) error { return errors.ErrUnsupported }

// IsKnownMountPoint is always false, because only Linux is asked.
func IsKnownMountPoint(string) bool { return false }
