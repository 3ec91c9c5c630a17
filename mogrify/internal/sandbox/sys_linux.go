package sandbox

import (
	"fmt"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// runTiedToParent runs cmd, and has the kernel kill cmd if this process dies first. It
// calls onStart with the result of starting cmd, and then waits for cmd to end.
func runTiedToParent(cmd *exec.Cmd, onStart func(error)) error {
	// The kernel sends Pdeathsig when the thread that forked ends, so keep that thread until cmd ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	// Setsid detaches cmd from the terminal, so Ctrl-C reaches cmd only through the context.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setsid: true}
	err := cmd.Start()
	onStart(err)
	if err != nil {
		return err
	}
	return cmd.Wait()
}

func mount(source, target, kind string, flags uintptr, options string) error {
	if err := unix.Mount(source, target, kind, flags, options); err != nil {
		return fmt.Errorf("cannot mount %s on %s: %w", source, target, err)
	}
	return nil
}

// MountTmpfs mounts an empty filesystem in memory.
func MountTmpfs(target string) error { return mount("tmpfs", target, "tmpfs", 0, "mode=755,size=90%") }

// mountUnbindable mounts a tmpfs that a bind mount of a directory above it leaves out.
func mountUnbindable(target string) error {
	if err := MountTmpfs(target); err != nil {
		return err
	}
	return mount("none", target, "", unix.MS_UNBINDABLE, "")
}

// RemountReadOnly takes a tmpfs that [MountEntries] has mounted, and makes it read-only. It also lets
// bind mounts include that tmpfs again.
func RemountReadOnly(target string) error {
	if err := mount("none", target, "", unix.MS_PRIVATE, ""); err != nil {
		return err
	}
	return mount("none", target, "", unix.MS_BIND|unix.MS_REMOUNT|unix.MS_RDONLY, "")
}

// mountDevpts mounts a new set of pseudo-terminals, separate from those of the host.
func mountDevpts(target string) error {
	return mount("devpts", target, "devpts", unix.MS_NOSUID|unix.MS_NOEXEC, "newinstance,ptmxmode=0666")
}

// Bind bind-mounts source on target, together with the mounts below source.
func Bind(source, target string) error {
	return mount(source, target, "", unix.MS_BIND|unix.MS_REC, "")
}

// BindReadOnly is like [Bind], but makes the mount at target read-only. It repeats the
// flags nosuid, nodev and noexec of the source, since a user namespace may not clear them.
func BindReadOnly(source, target string) error {
	var st unix.Statfs_t
	if err := unix.Statfs(source, &st); err != nil {
		return fmt.Errorf("%s: %w", source, err)
	}
	if err := Bind(source, target); err != nil {
		return err
	}
	kept := uintptr(st.Flags) & (unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC)
	return mount(source, target, "", unix.MS_BIND|unix.MS_REMOUNT|unix.MS_RDONLY|kept, "")
}

// Unmount detaches the mount at target and all mounts below it.
func Unmount(target string) error {
	if err := unix.Unmount(target, unix.MNT_DETACH|unix.UMOUNT_NOFOLLOW); err != nil {
		return fmt.Errorf("cannot unmount %s: %w", target, err)
	}
	return nil
}

func setHostname(name string) error { return unix.Sethostname([]byte(name)) }
