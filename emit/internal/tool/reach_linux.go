package tool

import (
	"errors"

	"golang.org/x/sys/unix"
)

// SameForAll reports whether path leads other processes to the file that it
// leads this one to. /dev/stdin and /proc/self/cwd/x do not.
func SameForAll(path string) bool {
	how := &unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_NO_MAGICLINKS}
	fd, err := unix.Openat2(unix.AT_FDCWD, path, how)
	if errors.Is(err, unix.ENOSYS) || errors.Is(err, unix.EPERM) { // before Linux 5.6, or in a sandbox
		return hasNoLinks(path)
	}
	if err == nil {
		_ = unix.Close(fd)
	}
	return err == nil
}
