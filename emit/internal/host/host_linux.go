package host

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"mogrify/emit/internal/devnum"
	"mogrify/transform/tree"
)

// Readlink returns the target of a symbolic link.
func (e Entry) Readlink() (string, error) {
	var buf [unix.PathMax]byte
	n, err := unix.Readlinkat(e.Dir, e.Name, buf[:])
	return string(buf[:max(n, 0)]), err // After an error, n is -1.
}

// Link creates e as a hard link to the entry old.
func (e Entry) Link(old Entry) error {
	if c := fakedLibc(); c != nil {
		return c.callWithStrings(c.link, old.syscallPath(), e.syscallPath())
	}
	return unix.Linkat(old.Dir, old.Name, e.Dir, e.Name, 0)
}

// Symlink makes a symbolic link.
func (e Entry) Symlink(target string) error {
	if c := fakedLibc(); c != nil {
		return c.callWithStrings(c.symlink, target, e.syscallPath())
	}
	return unix.Symlinkat(target, e.Dir, e.Name)
}

// Mknod makes a device, a fifo or a socket that only its owner can use.
func (e Entry) Mknod(in *tree.Inode) error {
	if in.Major >= devnum.Majors || in.Minor >= devnum.Minors {
		return errors.New("the kernel takes majors below 4096 and minors below 1048576")
	}
	mode, device := uint32(in.Kind)<<12|0o600, unix.Mkdev(in.Major, in.Minor)
	if c := fakedLibc(); c != nil {
		return c.makeNode(e.syscallPath(), mode, device)
	}
	return unix.Mknodat(e.Dir, e.Name, mode, int(device))
}

// ReadXattrs reads the entry's xattrs into the inode.
func (e Entry) ReadXattrs(in *tree.Inode) error {
	if c := fakedLibc(); c != nil {
		return readXattrs(in, e.syscallPath(), c.listXattrs, c.getXattr)
	}
	// The xattr calls take no directory descriptor. For a path longer than longPath, the kernel finds
	// the entry sooner through /proc/self/fd. After ENOENT the ordinary path is tried, since /proc may
	// not be mounted.
	const longPath = 256
	if e.Dir != unix.AT_FDCWD && len(e.Path) > longPath {
		err := readXattrs(in, e.procPath(), unix.Llistxattr, unix.Lgetxattr)
		if !errors.Is(err, unix.ENOENT) {
			return err
		}
	}
	return readXattrs(in, e.syscallPath(), unix.Llistxattr, unix.Lgetxattr)
}

// readXattrs reads the xattrs at path into the inode, with functions that work like unix.Llistxattr and
// unix.Lgetxattr.
func readXattrs(in *tree.Inode, path string,
	list func(string, []byte) (int, error), get func(string, string, []byte) (int, error),
) error {
	size, err := list(path, nil) // Without a buffer, the call returns only the size of the list.
	if size == 0 && err == nil || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	names, err := readGrowing(func(buf []byte) (int, error) { return list(path, buf) })
	if err != nil {
		return fmt.Errorf("xattrs: %w", err)
	}
	for name := range strings.FieldsFuncSeq(names, func(r rune) bool { return r == 0 }) {
		value, err := readGrowing(func(buf []byte) (int, error) { return get(path, name, buf) })
		if err != nil {
			return fmt.Errorf("xattr %s: %w", name, err)
		}
		in.SetXattr(name, value)
	}
	return nil
}

// readGrowing returns the list of xattrs or the value that the function read gets. It tries a small
// buffer first, since most lists and values are short.
func readGrowing(read func(buf []byte) (int, error)) (string, error) {
	buf := make([]byte, 256)
	size, err := read(buf)
	if errors.Is(err, unix.ERANGE) || size > len(buf) {
		buf = make([]byte, 64<<10) // the kernel's limit on a list and on a value
		size, err = read(buf)
	}
	if err != nil {
		return "", err
	}
	return string(buf[:size]), nil
}

// SetXattr sets an xattr.
func (e Entry) SetXattr(x tree.Xattr) error {
	if c := fakedLibc(); c != nil {
		return c.setXattr(e.syscallPath(), x.Name, x.Value)
	}
	return unix.Lsetxattr(e.syscallPath(), x.Name, []byte(x.Value), 0)
}

// RemoveXattr removes an xattr.
func (e Entry) RemoveXattr(name string) error {
	if c := fakedLibc(); c != nil {
		return c.callWithStrings(c.lremovexattr, e.syscallPath(), name)
	}
	return unix.Lremovexattr(e.syscallPath(), name)
}

// IsKnownMountPoint reports whether the kernel says that path is a mount point. Linux before 5.8 never does.
func IsKnownMountPoint(path string) bool {
	var st unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, path, unix.AT_SYMLINK_NOFOLLOW, 0, &st)
	return err == nil && st.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
}
