package scan

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"mogrify/transform/tree"
)

func readlink(dir int, name, _ string) (string, error) {
	var buf [unix.PathMax]byte
	n, err := unix.Readlinkat(dir, name, buf[:])
	return string(buf[:max(n, 0)]), err
}

func readXattrs(in *tree.Inode, dir int, name, path string) error {
	if len(path) >= unix.PathMax {
		path = fmt.Sprintf("/proc/self/fd/%d/%s", dir, name)
	}
	size, err := unix.Llistxattr(path, nil)
	if size == 0 || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	var room [64 << 10]byte // the kernel's limit on the list, and on a value
	buf := room[:]
	if size, err = unix.Llistxattr(path, buf); err != nil {
		return fmt.Errorf("xattrs: %w", err)
	}
	for xattr := range strings.FieldsFuncSeq(string(buf[:size]), func(r rune) bool { return r == 0 }) {
		if size, err = unix.Lgetxattr(path, xattr, buf); err != nil {
			return fmt.Errorf("xattr %s: %w", xattr, err)
		}
		in.SetXattr(xattr, string(buf[:size]))
	}
	return nil
}
