//go:build !linux

package directory

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"mogrify/transform/tree"
)

// byPath stands in for the calls that take a directory, which not every system has.
func byPath(dir int, call func() error) error {
	if dir != unix.AT_FDCWD {
		return unix.ENAMETOOLONG
	}
	return call()
}

func link(oldDir int, oldName string, dir int, name string) error {
	return byPath(oldDir, func() error { return byPath(dir, func() error { return os.Link(oldName, name) }) })
}

func symlink(target string, dir int, name string) error {
	return byPath(dir, func() error { return os.Symlink(target, name) })
}

func mknod(dir int, name string, in *tree.Inode) error {
	if in.Kind != tree.Fifo {
		return errors.New("a device or socket in a directory output needs Linux")
	}
	return byPath(dir, func() error { return unix.Mkfifo(name, 0o600) })
}

func setXattr(int, string, tree.Xattr) error { return errors.ErrUnsupported }
func removeXattr(int, string, string) error  { return errors.ErrUnsupported }
