// Package host reads and sets the metadata of the host's files, as a C program would see it.
// fakeroot and pseudo fake owners, devices and xattrs in a preloaded library, which Go's own system
// calls bypass. When such a library is loaded, and only then, the calls here go through libc.
//
// Start at [Entry], whose methods are the system calls. libc.go has the route through libc. The
// package also reports how much memory the process may use; see [MemoryLimits].
package host

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"mogrify/transform/tree"
)

// An Entry is a name in an open directory.
type Entry struct {
	Dir  int // a descriptor, or [unix.AT_FDCWD]
	Name string
	Path string // the whole path, which may be longer than PATH_MAX
}

// At calls fn with the entry at path.
func At(path string, fn func(Entry) error) error {
	return tree.At(path, func(dir int, name string) error { return fn(Entry{dir, name, path}) })
}

// syscallPath returns a path to the entry that is short enough for a system call.
func (e Entry) syscallPath() string {
	if e.Dir == unix.AT_FDCWD || len(e.Path) < unix.PathMax {
		return e.Path
	}
	return e.procPath()
}

// procPath returns a path that reaches the entry through the descriptor of its directory.
func (e Entry) procPath() string { return fmt.Sprintf("/proc/self/fd/%d/%s", e.Dir, e.Name) }

// Lstat describes the entry, and does not follow a symbolic link.
func (e Entry) Lstat(st *unix.Stat_t) error { return e.stat(st, unix.AT_SYMLINK_NOFOLLOW) }

// Stat describes the entry, and follows a symbolic link.
func (e Entry) Stat(st *unix.Stat_t) error { return e.stat(st, 0) }

func (e Entry) stat(st *unix.Stat_t, flags int) error {
	if c := fakedLibc(); c != nil {
		return c.stat(e.syscallPath(), st, flags)
	}
	return unix.Fstatat(e.Dir, e.Name, st, flags)
}

// Mkdir makes a directory that only its owner can enter.
func (e Entry) Mkdir() error {
	if c := fakedLibc(); c != nil {
		return c.callWithPath(c.mkdir, e.syscallPath(), 0o700)
	}
	return unix.Mkdirat(e.Dir, e.Name, 0o700)
}

// Chown sets the owner and the group. It does not follow a symbolic link.
func (e Entry) Chown(uid, gid uint32) error {
	if c := fakedLibc(); c != nil {
		return c.callWithPath(c.lchown, e.syscallPath(), uintptr(uid), uintptr(gid))
	}
	return unix.Fchownat(e.Dir, e.Name, int(uid), int(gid), unix.AT_SYMLINK_NOFOLLOW)
}

// Chmod sets the permissions.
func (e Entry) Chmod(mode uint32) error {
	if c := fakedLibc(); c != nil {
		return c.callWithPath(c.chmod, e.syscallPath(), uintptr(mode))
	}
	return unix.Fchmodat(e.Dir, e.Name, mode, 0)
}

// Rename is [os.Rename], but can replace an empty directory.
func Rename(from, to string) error {
	if c := fakedLibc(); c != nil {
		return c.callWithStrings(c.rename, from, to)
	}
	return unix.Rename(from, to)
}

// Remove is like [os.Remove], but lets a faking library see the removal. The library would otherwise
// give the removed file's owner and mode to the next file that gets the same inode number.
func Remove(path string) error {
	if c := fakedLibc(); c != nil {
		return At(path, func(e Entry) error { return c.callWithPath(c.remove, e.syscallPath()) })
	}
	return os.Remove(path)
}

// RemoveAll is like [os.RemoveAll], but lets a faking library see each removal, as [Remove] does.
func RemoveAll(path string) error {
	if fakedLibc() == nil {
		return os.RemoveAll(path)
	}
	if info, err := os.Lstat(path); err == nil && info.IsDir() {
		// Errors are ignored here. If any entry remains, Remove fails below and os.RemoveAll takes over.
		entries, _ := os.ReadDir(path)
		for _, e := range entries {
			_ = RemoveAll(path + "/" + e.Name())
		}
	}
	if err := Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return os.RemoveAll(path) // os.RemoveAll can remove deeper trees, and its error names the cause.
	}
	return nil
}

// Owner returns the user and the group that this process runs as.
func Owner() (uid, gid uint32) {
	if c := fakedLibc(); c != nil {
		return uint32(c.getuid.Call()), uint32(c.getgid.Call())
	}
	return uint32(os.Getuid()), uint32(os.Getgid())
}

// Faked reports whether the calls go through a faking library.
func Faked() bool { return fakedLibc() != nil }

// Check fails if a faking library is loaded but this process cannot call through it. The other
// functions then use plain system calls, so code that reads or writes owners, devices or xattrs
// must call Check first.
func Check() error {
	_, err := loadLibc()
	return err
}
