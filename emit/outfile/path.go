package outfile

import (
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// parent does not clean, which would change what ".." after a link means.
func parent(path string) string {
	dir, _ := filepath.Split(strings.TrimRight(path, "/"))
	if dir == "" && !filepath.IsAbs(path) {
		return "."
	}
	return dir + "/"
}

// followLinks returns the end of a chain of links, which need not exist. It
// stops at a descriptor, whose file may have another name by now, or none.
func followLinks(path string) (string, error) {
	for range 40 {
		target, err := os.Readlink(path)
		if err != nil || isDescriptor(path) {
			return path, nil //nolint:nilerr // not a link
		}
		if dir, _ := filepath.Split(path); !filepath.IsAbs(target) {
			target = dir + target
		}
		path = target
	}
	return "", unix.ELOOP
}

// isDescriptor reports whether path names an open file of any process.
func isDescriptor(path string) bool {
	dir, _ := filepath.Split(path)
	return dir == "/dev/fd/" || strings.HasPrefix(dir, "/proc/") && strings.HasSuffix(dir, "/fd/")
}

func ownDescriptor(path string) (fd int, ok bool) {
	dir, number := filepath.Split(path)
	fd, err := strconv.Atoi(number)
	return fd, err == nil && (dir == "/dev/fd/" || dir == "/proc/self/fd/")
}

// isInherited reports whether the caller has set up fd. Those that this process
// opened for itself close on exec.
func isInherited(fd int) bool {
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
	return err == nil && flags&unix.FD_CLOEXEC == 0
}

// isReadBack reports whether the caller means to read the output from fd, as
// after 3<>file. Its offset must then stay at the start.
func isReadBack(fd int) bool {
	var st, stdout unix.Stat_t
	if fd <= 2 || !isInherited(fd) || unix.Fstat(fd, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG {
		return false
	}
	if unix.Fstat(1, &stdout) == nil && stdout.Dev == st.Dev && stdout.Ino == st.Ino {
		return false
	}
	flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	offset, _ := unix.Seek(fd, 0, io.SeekCurrent)
	return flags&(unix.O_ACCMODE|unix.O_APPEND) == unix.O_RDWR && offset == 0
}

// inherited shares a descriptor, and with it the offset, with the caller.
func inherited(fd int, name string) (*os.File, error) {
	if !isInherited(fd) {
		return nil, unix.EBADF
	}
	dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(dup), name), nil
}
