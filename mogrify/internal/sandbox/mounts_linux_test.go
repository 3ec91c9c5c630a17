package sandbox

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/cpu"
	"golang.org/x/sys/unix"

	"mogrify/testdata/need"
	"mogrify/testdata/sample"
)

// enterMountNamespace moves the test's goroutine into a private mount namespace, and returns an empty tmpfs there.
// The tmpfs is detached with all mounts below it before the test's temporary directory is removed.
func enterMountNamespace(t *testing.T) (dir string) {
	t.Helper()
	need.Root(t)
	dir, err := filepath.EvalSymlinks(t.TempDir())
	sample.Check(t, err)
	// The namespace belongs to this thread. The thread is never unlocked, so no other goroutine will run on it.
	runtime.LockOSThread()
	if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
		need.SkipOrFail(t, "a mount namespace")
	}
	sample.Check(t, mount("none", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
	sample.Check(t, MountTmpfs(dir))
	t.Cleanup(func() { sample.Check(t, Unmount(dir)) })
	return dir
}

// refuseRemounts has the kernel fail each remount by this thread with errno, as a security policy might.
// The goroutine must be locked to its thread for good, since a seccomp filter cannot be removed.
func refuseRemounts(t *testing.T, errno unix.Errno) {
	t.Helper()
	const callOffset = 0      // the offset of nr in struct seccomp_data
	flagsOffset := uint32(40) // the offset of the low half of args[3], which has the flags of mount(2)
	if cpu.IsBigEndian {
		flagsOffset += 4
	}
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: callOffset},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.SYS_MOUNT, Jf: 3}, // Jf skips to the last instruction.
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: flagsOffset},
		{Code: unix.BPF_JMP | unix.BPF_JSET | unix.BPF_K, K: unix.MS_REMOUNT, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(errno)},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	_, _, failure := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, uintptr(unsafe.Pointer(&program)))
	if failure != 0 {
		need.SkipOrFail(t, "seccomp filters")
	}
}

func TestRefusedReadOnlyMountIsAnError(t *testing.T) {
	// The kernel's own checks refuse a mount with EPERM, and those of AppArmor and SELinux with EACCES.
	for _, errno := range []unix.Errno{unix.EPERM, unix.EACCES} {
		t.Run(unix.ErrnoName(errno), func(t *testing.T) {
			dir := enterMountNamespace(t)
			source, dest := dir+"/source", dir+"/dest"
			sample.Check(t, errors.Join(os.MkdirAll(source+"/entry", 0o755), os.Mkdir(dest, 0o755)))
			refuseRemounts(t, errno)
			if err := MountEntries(source, dest, BindReadOnly, KeepLinks); !errors.Is(err, errno) {
				t.Errorf("got %v, want %v", err, errno)
			}
		})
	}
}

func TestEntryThatCannotBeReachedIsSkipped(t *testing.T) {
	dir := enterMountNamespace(t)
	source, dest := dir+"/source", dir+"/dest"
	sample.Check(t, errors.Join(os.MkdirAll(source+"/entry", 0o755), os.Mkdir(dest, 0o755)))
	// This mode lets the entries be listed but not reached, once the thread can no longer override permissions.
	sample.Check(t, os.Chmod(source, 0o400))
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var capabilities [2]unix.CapUserData
	sample.Check(t, unix.Capget(&header, &capabilities[0]))
	capabilities[0].Effective &^= 1<<unix.CAP_DAC_OVERRIDE | 1<<unix.CAP_DAC_READ_SEARCH
	sample.Check(t, unix.Capset(&header, &capabilities[0]))

	sample.Check(t, MountEntries(source, dest, BindReadOnly, KeepLinks))
	checkEmpty(t, dest)
}

func TestFailedMountLeavesNothingInTheRoot(t *testing.T) {
	t.Run("a copy that cannot be written", func(t *testing.T) {
		dir := enterMountNamespace(t)
		script := filepath.Join(dir, strings.Repeat("s", unix.NAME_MAX))
		sample.Check(t, os.WriteFile(script, nil, 0o755))
		// In a root this deep, the path of the mount point is within the limit, but the path of the copy is not.
		root := dir
		for len(root) < unix.PathMax-unix.NAME_MAX {
			root = filepath.Join(root, strings.Repeat("d", 100))
		}
		c := newSession(t, root)
		c.MountCopy(script)
		if err := c.end(); !errors.Is(err, unix.ENAMETOOLONG) {
			t.Errorf("got %v, want %v", err, unix.ENAMETOOLONG)
		}
		checkEmpty(t, root)
	})
	t.Run("a bind mount that cannot be made read-only", func(t *testing.T) {
		dir := enterMountNamespace(t)
		source, root := dir+"/source", dir+"/root"
		sample.Check(t, os.Mkdir(source, 0o755))
		c := newSession(t, root)
		refuseRemounts(t, unix.EPERM)
		c.Mount("builder", func(at string) error { return BindReadOnly(source, at) })
		if err := c.end(); !errors.Is(err, unix.EPERM) {
			t.Errorf("got %v, want %v", err, unix.EPERM)
		}
		checkEmpty(t, root)
	})
}

// newSession makes the directory root, and returns a session that has mounted nothing in it yet.
func newSession(t *testing.T, root string) *ChrootSession {
	t.Helper()
	sample.Check(t, os.MkdirAll(root, 0o755))
	dir, err := os.OpenRoot(root)
	sample.Check(t, err)
	t.Cleanup(func() { dir.Close() })
	return &ChrootSession{Sandbox: &Sandbox{Root: root}, Dir: dir}
}

func checkEmpty(t *testing.T, dir string) {
	t.Helper()
	if entries, err := os.ReadDir(dir); err != nil || len(entries) > 0 {
		t.Errorf("got the entries %v and the error %v, want an empty directory", entries, err)
	}
}
