package host

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"mogrify/emit/internal/dl"
)

// A libc is the C library with a faking one in front. Its calls take paths,
// since pseudo knows only the descriptors that it has opened itself.
type libc struct {
	mu sync.Mutex // a faking library has one line to its daemon

	fstatat, fxstatat, mknod, xmknod               dl.Proc // before glibc 2.33, only those with an x
	mkdir, lchown, chmod, rename, remove, link     dl.Proc
	llistxattr, lgetxattr, lsetxattr, lremovexattr dl.Proc
	symlink, getuid, getgid                        dl.Proc
}

// loadLibc returns nil if nothing is faked. Like the loader's own table, it is
// state of the process.
var loadLibc = sync.OnceValues(func() (*libc, error) {
	name := faker(os.Getenv)
	if name == "" {
		return nil, nil
	}
	if root := cmp.Or(os.Getenv("FAKECHROOT_BASE"), os.Getenv("PSEUDO_CHROOT")); root != "" {
		return nil, fmt.Errorf("under %s, mogrify cannot see into the faked chroot %s; run it outside", name, root)
	}
	c := new(libc)
	if err := c.load(); err != nil {
		return nil, fmt.Errorf("%s is loaded, but the owners and devices that it fakes cannot be seen: %w", name, err)
	}
	return c, nil
})

func faked() *libc {
	c, _ := loadLibc()
	return c
}

func (c *libc) load() error {
	var symbols []dl.Symbol
	for name, proc := range map[string]*dl.Proc{
		"mkdir": &c.mkdir, "lchown": &c.lchown, "chmod": &c.chmod, "rename": &c.rename, "remove": &c.remove, "link": &c.link,
		"llistxattr": &c.llistxattr, "lgetxattr": &c.lgetxattr, "lsetxattr": &c.lsetxattr, "lremovexattr": &c.lremovexattr,
		"symlink": &c.symlink, "getuid": &c.getuid, "getgid": &c.getgid,
	} {
		symbols = append(symbols, dl.Symbol{Name: name, Proc: proc})
	}
	switch err := dl.Load("", symbols...); {
	case errors.Is(err, dl.ErrStatic) || runtime.GOOS != "linux":
		return errors.New("that needs a build for Linux on amd64 or arm64 without the tag portable; or pipe in a tar")
	case err != nil:
		return err
	}
	// Where the C library has the new name, a faking one that was built before
	// it still has only the old.
	oldErr := dl.Load("", dl.Symbol{Name: "__fxstatat", Proc: &c.fxstatat}, dl.Symbol{Name: "__xmknod", Proc: &c.xmknod})
	if oldErr == nil {
		return nil
	}
	c.fxstatat, c.xmknod = 0, 0
	return dl.Load("", dl.Symbol{Name: "fstatat", Proc: &c.fstatat}, dl.Symbol{Name: "mknod", Proc: &c.mknod})
}

//go:uintptrescapes
func (c *libc) try(proc dl.Proc, args ...uintptr) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return proc.Try(args...)
}

// text returns s as a C string. No path or name of an entry holds a NUL.
func text(s string) unsafe.Pointer { return unsafe.Pointer(&append([]byte(s), 0)[0]) }

// onPath calls a function whose first argument is a path.
func (c *libc) onPath(proc dl.Proc, path string, rest ...uintptr) error {
	var args [2]uintptr
	copy(args[:], rest)
	_, err := c.try(proc, uintptr(text(path)), args[0], args[1])
	return err
}

func (c *libc) onPaths(proc dl.Proc, first, second string) error {
	_, err := c.try(proc, uintptr(text(first)), uintptr(text(second)))
	return err
}

// stat relies on struct stat being the kernel's, as it is on amd64 and arm64.
func (c *libc) stat(path string, st *unix.Stat_t, flags int) (err error) {
	cwd, result := unix.AT_FDCWD, new(unix.Stat_t) // so that only this path takes it from the heap
	if c.fxstatat == 0 {
		_, err = c.try(c.fstatat, uintptr(cwd), uintptr(text(path)), uintptr(unsafe.Pointer(result)), uintptr(flags))
	} else {
		version := map[string]uintptr{"amd64": 1, "arm64": 0}[runtime.GOARCH]
		_, err = c.try(c.fxstatat, version, uintptr(cwd), uintptr(text(path)), uintptr(unsafe.Pointer(result)), uintptr(flags))
	}
	// GNU tar makes a file that has xattrs by a mknod with no type, which means a
	// regular file. fakeroot records that as it is, and mksquashfs then drops the file.
	if result.Mode&unix.S_IFMT == 0 {
		result.Mode |= unix.S_IFREG
	}
	*st = *result
	return err
}

func (c *libc) makeNode(path string, mode uint32, device uint64) error {
	if c.xmknod == 0 {
		return c.onPath(c.mknod, path, uintptr(mode), uintptr(device))
	}
	const version = 0
	_, err := c.try(c.xmknod, version, uintptr(text(path)), uintptr(mode), uintptr(unsafe.Pointer(&device)))
	return err
}

// The calls for xattrs are those of package unix.

func (c *libc) listXattrs(path string, buf []byte) (int, error) {
	return c.try(c.llistxattr, uintptr(text(path)), uintptr(unsafe.Pointer(unsafe.SliceData(buf))), uintptr(len(buf)))
}

func (c *libc) getXattr(path, name string, buf []byte) (int, error) {
	return c.try(c.lgetxattr, uintptr(text(path)), uintptr(text(name)), uintptr(unsafe.Pointer(unsafe.SliceData(buf))), uintptr(len(buf)))
}

func (c *libc) setXattr(path, name, value string) error {
	_, err := c.try(c.lsetxattr, uintptr(text(path)), uintptr(text(name)), uintptr(text(value)), uintptr(len(value)), 0)
	return err
}
