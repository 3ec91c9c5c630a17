package tree

import (
	"errors"
	"strings"

	"golang.org/x/sys/unix"
)

// At calls fn with a directory descriptor and a name that together stand for path,
// even if path is longer than the system accepts.
//
// Deprecated: It has nothing to do with trees; use [os.Root].
func At(path string, fn func(dir int, name string) error) error { return atPath(path, fn) }

// atPath implements [At]. While the path is too long, it opens the leading directories
// and continues from there with the rest of the path.
func atPath(path string, fn func(dir int, name string) error) error {
	const maxLength = 1000 // This is below every system's PATH_MAX.
	dir := unix.AT_FDCWD
	for {
		cut := -1 // where the leading directories end, or -1 if the path is used whole
		if len(path) > maxLength {
			cut = strings.LastIndexByte(path[:maxLength], '/')
		}
		next := -1
		err := retryOnEINTR(func() (err error) {
			if cut <= 0 {
				return fn(dir, path)
			}
			next, err = unix.Openat(dir, path[:cut], unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
			return err
		})
		if dir != unix.AT_FDCWD {
			_ = unix.Close(dir)
		}
		if cut <= 0 || err != nil {
			return err
		}
		dir = next
		path = strings.TrimLeft(path[cut:], "/")
	}
}

// statPath is [unix.Stat] for a path of any length.
func statPath(path string, st *unix.Stat_t) error {
	return atPath(path, func(dir int, name string) error { return unix.Fstatat(dir, name, st, 0) })
}

// retryOnEINTR repeats a system call for as long as a signal interrupts it.
func retryOnEINTR(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
