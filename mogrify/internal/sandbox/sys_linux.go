package sandbox

import (
	"fmt"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// run runs cmd so that it dies with this process, and calls started with the
// result of starting it.
func run(cmd *exec.Cmd, started func(error)) error {
	runtime.LockOSThread() // the signal comes when the thread that forked ends
	defer runtime.UnlockOSThread()
	// In a session of its own, Ctrl-C reaches it only through the context.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setsid: true}
	err := cmd.Start()
	started(err)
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

// Seal makes what [MirrorEntries] has mounted read-only, and lets it be bound again.
func Seal(target string) error {
	if err := mount("none", target, "", unix.MS_PRIVATE, ""); err != nil {
		return err
	}
	return mount("none", target, "", unix.MS_BIND|unix.MS_REMOUNT|unix.MS_RDONLY, "")
}

func mountTerminals(target string) error {
	return mount("devpts", target, "devpts", unix.MS_NOSUID|unix.MS_NOEXEC, "newinstance,ptmxmode=0666")
}

// Bind shows source, and the mounts below it, at target.
func Bind(source, target string) error {
	return mount(source, target, "", unix.MS_BIND|unix.MS_REC, "")
}

// BindReadOnly is [Bind] without writing. It keeps the flags of the source, which a
// user namespace locks.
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

// Unmount detaches a mount, and those below it.
func Unmount(target string) error {
	if err := unix.Unmount(target, unix.MNT_DETACH|unix.UMOUNT_NOFOLLOW); err != nil {
		return fmt.Errorf("cannot unmount %s: %w", target, err)
	}
	return nil
}

func setHostname(name string) error { return unix.Sethostname([]byte(name)) }
