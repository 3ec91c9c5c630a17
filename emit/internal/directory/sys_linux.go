package directory

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"mogrify/transform/tree"
)

func link(oldDir int, oldName string, dir int, name string) error {
	return unix.Linkat(oldDir, oldName, dir, name, 0)
}

func symlink(target string, dir int, name string) error { return unix.Symlinkat(target, dir, name) }

func mknod(dir int, name string, in *tree.Inode) error {
	if in.Major >= 1<<12 || in.Minor >= 1<<20 {
		return errors.New("the kernel takes majors below 4096 and minors below 1048576")
	}
	return unix.Mknodat(dir, name, uint32(in.Kind)<<12|0o600, int(unix.Mkdev(in.Major, in.Minor)))
}

func setXattr(dir int, name string, x tree.Xattr) error {
	return unix.Lsetxattr(pathAt(dir, name), x.Name, []byte(x.Value), 0)
}

func removeXattr(dir int, name, xattr string) error {
	return unix.Lremovexattr(pathAt(dir, name), xattr)
}

func pathAt(dir int, name string) string {
	if dir == unix.AT_FDCWD {
		return name
	}
	return fmt.Sprintf("/proc/self/fd/%d/%s", dir, name)
}
