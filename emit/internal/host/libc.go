package host

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"mogrify/emit/internal/dl"
)

// A libc holds the C library's functions. Where a preloaded faking library (fakeroot or pseudo) overrides
// a function, it holds the override. The functions are called with paths, since pseudo knows only the
// descriptors that it has opened itself.
type libc struct {
	mu sync.Mutex // A faking library has only one connection to its daemon.

	// Before version 2.33, glibc has fxstatat and xmknod in place of fstatat and mknod.
	fstatat, fxstatat, mknod, xmknod dl.Proc

	mkdir, lchown, chmod, rename, remove, link     dl.Proc
	llistxattr, lgetxattr, lsetxattr, lremovexattr dl.Proc
	symlink, getuid, getgid                        dl.Proc
}

// loadLibc looks up libc's functions once, or returns nil if no faking library is loaded. It is global
// because a preloaded library is global to the process.
var loadLibc = sync.OnceValues(func() (*libc, error) {
	name := fakingLibrary(os.Getenv)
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

// fakedLibc returns the libc to call through, or nil if plain system calls are to be used.
func fakedLibc() *libc {
	c, _ := loadLibc() // [Check] reports the error.
	return c
}

func (c *libc) load() error {
	var symbols []dl.Symbol
	for name, proc := range map[string]*dl.Proc{
		"mkdir": &c.mkdir, "lchown": &c.lchown, "chmod": &c.chmod, "rename": &c.rename,
		"remove": &c.remove, "link": &c.link, "symlink": &c.symlink,
		"llistxattr": &c.llistxattr, "lgetxattr": &c.lgetxattr,
		"lsetxattr": &c.lsetxattr, "lremovexattr": &c.lremovexattr,
		"getuid": &c.getuid, "getgid": &c.getgid,
	} {
		symbols = append(symbols, dl.Symbol{Name: name, Proc: proc})
	}
	// With "" for the library, Load finds the functions that a C program would call.
	switch err := dl.Load("", symbols...); {
	case errors.Is(err, dl.ErrStatic) || runtime.GOOS != "linux":
		return errors.New("that needs a build for Linux on amd64 or arm64 without the tag portable; or pipe in a tar")
	case err != nil:
		return err
	}
	// The old names come first. A faking library that was built for an older glibc overrides only
	// those, even where glibc has the new names.
	oldErr := dl.Load("",
		dl.Symbol{Name: "__fxstatat", Proc: &c.fxstatat},
		dl.Symbol{Name: "__xmknod", Proc: &c.xmknod})
	if oldErr == nil {
		return nil
	}
	c.fxstatat, c.xmknod = 0, 0 // The zeros tell stat and makeNode to use the new names.
	return dl.Load("", dl.Symbol{Name: "fstatat", Proc: &c.fstatat}, dl.Symbol{Name: "mknod", Proc: &c.mknod})
}

// try calls a C function, one call at a time. The go:uintptrescapes directive keeps the pointers that
// the caller converts to uintptr valid until the call returns.
//
//go:uintptrescapes
func (c *libc) try(proc dl.Proc, args ...uintptr) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return proc.Try(args...)
}

// cString returns s as a C string. No path or name of an entry contains a NUL.
func cString(s string) unsafe.Pointer { return unsafe.Pointer(&append([]byte(s), 0)[0]) }

// callWithPath calls a function whose first argument is a path, and that has at most two more arguments.
func (c *libc) callWithPath(proc dl.Proc, path string, rest ...uintptr) error {
	var args [2]uintptr
	copy(args[:], rest)
	_, err := c.try(proc, uintptr(cString(path)), args[0], args[1])
	return err
}

// callWithStrings calls a function whose two arguments are strings.
func (c *libc) callWithStrings(proc dl.Proc, first, second string) error {
	_, err := c.try(proc, uintptr(cString(first)), uintptr(cString(second)))
	return err
}

// stat calls libc's fstatat. It relies on libc's struct stat having the kernel's layout, as on amd64 and arm64.
func (c *libc) stat(path string, st *unix.Stat_t, flags int) (err error) {
	cwd := unix.AT_FDCWD // A negative constant cannot be converted to uintptr, but a variable can.
	// Passing st itself would move it to the heap for all callers, even when nothing is faked.
	result := new(unix.Stat_t)
	if c.fxstatat == 0 {
		_, err = c.try(c.fstatat, uintptr(cwd), uintptr(cString(path)), uintptr(unsafe.Pointer(result)), uintptr(flags))
	} else {
		version := map[string]uintptr{"amd64": 1, "arm64": 0}[runtime.GOARCH] // glibc's _STAT_VER
		_, err = c.try(c.fxstatat, version, uintptr(cwd), uintptr(cString(path)),
			uintptr(unsafe.Pointer(result)), uintptr(flags))
	}
	// Treat a mode without a type as a regular file. GNU tar creates a file that has xattrs by calling
	// mknod with no type, and fakeroot records that mode as it is. (mksquashfs drops such a file.)
	if result.Mode&unix.S_IFMT == 0 {
		result.Mode |= unix.S_IFREG
	}
	*st = *result
	return err
}

func (c *libc) makeNode(path string, mode uint32, device uint64) error {
	if c.xmknod == 0 {
		return c.callWithPath(c.mknod, path, uintptr(mode), uintptr(device))
	}
	const version = 0 // glibc's _MKNOD_VER
	_, err := c.try(c.xmknod, version, uintptr(cString(path)), uintptr(mode), uintptr(unsafe.Pointer(&device)))
	return err
}

// The next two methods have the signatures of unix.Llistxattr and unix.Lgetxattr.

func (c *libc) listXattrs(path string, buf []byte) (int, error) {
	return c.try(c.llistxattr, uintptr(cString(path)),
		uintptr(unsafe.Pointer(unsafe.SliceData(buf))), uintptr(len(buf)))
}

func (c *libc) getXattr(path, name string, buf []byte) (int, error) {
	return c.try(c.lgetxattr, uintptr(cString(path)), uintptr(cString(name)),
		uintptr(unsafe.Pointer(unsafe.SliceData(buf))), uintptr(len(buf)))
}

func (c *libc) setXattr(path, name, value string) error {
	_, err := c.try(c.lsetxattr, uintptr(cString(path)), uintptr(cString(name)),
		uintptr(cString(value)), uintptr(len(value)), 0) // With no flags, the xattr is created or replaced.
	return err
}

// fakingLibrary returns the name of the faking library that is preloaded, or "".
func fakingLibrary(getenv func(string) string) string {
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
