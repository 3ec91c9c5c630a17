package outfile

import (
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// isDescriptor reports whether path names a file descriptor of any process.
func isDescriptor(path string) bool {
	dir, _ := filepath.Split(path)
	return dir == "/dev/fd/" || strings.HasPrefix(dir, "/proc/") && strings.HasSuffix(dir, "/fd/")
}

// ownDescriptor returns the number in path, if path names a file descriptor of this process.
func ownDescriptor(path string) (fd int, ok bool) {
	dir, number := filepath.Split(path)
	fd, err := strconv.Atoi(number)
	return fd, err == nil && (dir == "/dev/fd/" || dir == "/proc/self/fd/")
}

// isInherited reports whether this process inherited fd from its parent. The descriptors that
// Go opens have the close-on-exec flag, which an inherited descriptor cannot have had.
func isInherited(fd int) bool {
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
	return err == nil && flags&unix.FD_CLOEXEC == 0
}

// isReadBack reports whether the parent process probably intends to read the output from fd,
// as after the shell's 3<>file. The output must then not be written through fd, because the
// offset of fd must stay at the start.
func isReadBack(fd int) bool {
	var st, stdout unix.Stat_t
	// Standard input, output and error are always streams.
	if fd <= 2 || !isInherited(fd) || unix.Fstat(fd, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG {
		return false
	}
	// A descriptor for the same file as standard output is a stream too.
	if unix.Fstat(1, &stdout) == nil && stdout.Dev == st.Dev && stdout.Ino == st.Ino {
		return false
	}
	flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	offset, _ := unix.Seek(fd, 0, io.SeekCurrent)
	return flags&(unix.O_ACCMODE|unix.O_APPEND) == unix.O_RDWR && offset == 0
}

// dupInherited duplicates an inherited descriptor. The result shares its offset with the parent process.
func dupInherited(fd int, name string) (*os.File, error) {
	if !isInherited(fd) {
		return nil, unix.EBADF
	}
	dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(dup), name), nil
}
