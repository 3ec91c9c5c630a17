// Package host reads and sets what the host says about a file, as a C program
// would. fakeroot and pseudo fake owners, devices and xattrs in a preloaded
// library, which Go's own system calls pass by. So when one is loaded, and only
// then, the calls here go through libc.
package host

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"mogrify/transform/tree"
)

// An Entry is a name in an open directory.
type Entry struct {
	Dir  int // a descriptor, or [unix.AT_FDCWD]
	Name string
	Path string // the whole of it, which may be longer than the system takes
}

// At calls do with the entry at path.
func At(path string, do func(Entry) error) error {
	return tree.At(path, func(dir int, name string) error { return do(Entry{dir, name, path}) })
}

// short returns a path to the entry that the system takes.
func (e Entry) short() string {
	if e.Dir == unix.AT_FDCWD || len(e.Path) < unix.PathMax {
		return e.Path
	}
	return e.byDescriptor()
}

func (e Entry) byDescriptor() string { return fmt.Sprintf("/proc/self/fd/%d/%s", e.Dir, e.Name) }

// Lstat describes the entry itself.
func (e Entry) Lstat(st *unix.Stat_t) error { return e.stat(st, unix.AT_SYMLINK_NOFOLLOW) }

// Stat describes what the entry leads to.
func (e Entry) Stat(st *unix.Stat_t) error { return e.stat(st, 0) }

func (e Entry) stat(st *unix.Stat_t, flags int) error {
	if c := faked(); c != nil {
		return c.stat(e.short(), st, flags)
	}
	return unix.Fstatat(e.Dir, e.Name, st, flags)
}

// Mkdir makes a directory that only its owner can enter.
func (e Entry) Mkdir() error {
	if c := faked(); c != nil {
		return c.onPath(c.mkdir, e.short(), 0o700)
	}
	return unix.Mkdirat(e.Dir, e.Name, 0o700)
}

// Chown sets the owner and the group. It does not follow a symbolic link.
func (e Entry) Chown(uid, gid uint32) error {
	if c := faked(); c != nil {
		return c.onPath(c.lchown, e.short(), uintptr(uid), uintptr(gid))
	}
	return unix.Fchownat(e.Dir, e.Name, int(uid), int(gid), unix.AT_SYMLINK_NOFOLLOW)
}

// Chmod sets the permissions.
func (e Entry) Chmod(mode uint32) error {
	if c := faked(); c != nil {
		return c.onPath(c.chmod, e.short(), uintptr(mode))
	}
	return unix.Fchmodat(e.Dir, e.Name, mode, 0)
}

// Rename is [os.Rename], but can replace an empty directory.
func Rename(from, to string) error {
	if c := faked(); c != nil {
		return c.onPaths(c.rename, from, to)
	}
	return unix.Rename(from, to)
}

// Remove is [os.Remove]. A faking library must hear of it, or it would give the
// dead file's owner and mode to the next one that gets its inode number.
func Remove(path string) error {
	if c := faked(); c != nil {
		return At(path, func(e Entry) error { return c.onPath(c.remove, e.short()) })
	}
	return os.Remove(path)
}

// RemoveAll is [os.RemoveAll], likewise.
func RemoveAll(path string) error {
	if faked() == nil {
		return os.RemoveAll(path)
	}
	if info, err := os.Lstat(path); err == nil && info.IsDir() {
		entries, _ := os.ReadDir(path)
		for _, e := range entries {
			_ = RemoveAll(path + "/" + e.Name())
		}
	}
	if err := Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return os.RemoveAll(path) // which reaches deeper, and names the cause
	}
	return nil
}

// Owner returns the user and the group that this process runs as.
func Owner() (uid, gid uint32) {
	if c := faked(); c != nil {
		return uint32(c.getuid.Call()), uint32(c.getgid.Call())
	}
	return uint32(os.Getuid()), uint32(os.Getgid())
}

// Faked reports whether the calls go through a faking library.
func Faked() bool { return faked() != nil }

// Check fails if a faking library is loaded that this process cannot follow.
// Whoever reads or writes owners, devices or xattrs must call it first. The other
// calls fall back on the system's own.
func Check() error {
	_, err := loadLibc()
	return err
}

// faker returns the name of the faking library that is preloaded, or "".
func faker(getenv func(string) string) string {
	preload := getenv("LD_PRELOAD") + getenv("DYLD_INSERT_LIBRARIES")
	switch {
	case preload == "":
		return ""
	case strings.Contains(preload, "libfakeroot") || getenv("FAKEROOTKEY") != "":
		return "fakeroot"
	case strings.Contains(preload, "libpseudo"):
		return "pseudo"
	case strings.Contains(preload, "libfakechroot") && getenv("FAKECHROOT_BASE") != "":
		return "fakechroot"
	}
	return ""
}
