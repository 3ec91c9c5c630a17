package sandbox

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"mogrify/mogrify/internal/chase"
)

// mountDev mounts a /dev that has the harmless devices and none of the host's disks.
func mountDev(at string) error {
	if err := MountTmpfs(at); err != nil {
		return err
	}
	// The devices are bind mounts, since a user namespace cannot make device nodes.
	for _, name := range []string{"null", "zero", "full", "random", "urandom", "tty"} {
		if err := MountAtNewPath("/dev/"+name, filepath.Join(at, name), Bind); err != nil {
			return err
		}
	}
	return errors.Join(
		os.Symlink("/proc/self/fd", at+"/fd"),
		os.Symlink("/proc/self/fd/0", at+"/stdin"),
		os.Symlink("/proc/self/fd/1", at+"/stdout"),
		os.Symlink("/proc/self/fd/2", at+"/stderr"),
		os.Mkdir(at+"/shm", 0o777),
		os.Chmod(at+"/shm", fs.ModeSticky|0o777),
		os.Mkdir(at+"/pts", 0o755),
		mountDevpts(at+"/pts"),
		os.Symlink("pts/ptmx", at+"/ptmx"),
	)
}

// MountAtNewPath creates the mount point dest, and calls mount to mount source there. The
// mount point is a directory if source is a directory, and otherwise an empty file.
func MountAtNewPath(source, dest string, mount func(source, dest string) error) error {
	info, err := os.Stat(source)
	if err != nil {
		return err
	}
	if info.IsDir() {
		err = os.Mkdir(dest, 0o755)
	} else {
		err = os.WriteFile(dest, nil, 0o644)
	}
	if err != nil {
		return err
	}
	return mount(source, dest)
}

// A LinkPolicy tells [MountEntries] what to do with a symbolic link.
type LinkPolicy int

// These are the policies for symbolic links.
const (
	KeepLinks   LinkPolicy = iota // Copy the link as a link.
	FollowLinks                   // Mount the target in the link's place. A link that leads nowhere is copied.
)

// MountEntries mounts a tmpfs on the directory dest, and mounts each entry of the directory
// source in that tmpfs, except for those in skipNames. The result looks like source, but the
// caller can add entries without writing to source.
//
// The tmpfs is unbindable, since dest may lie below source and must not be mounted in itself.
func MountEntries(source, dest string, mount func(source, dest string) error, links LinkPolicy,
	skipNames ...string,
) error {
	entries, err := os.ReadDir(source)
	if err != nil {
		return err
	}
	if err := mountUnbindable(dest); err != nil {
		return err
	}
	for _, e := range entries {
		if slices.Contains(skipNames, e.Name()) {
			continue
		}
		from := filepath.Join(source, e.Name())
		to := filepath.Join(dest, e.Name())
		target, _ := os.Readlink(from) // The target is "" unless the entry is a symbolic link.
		_, statErr := os.Stat(from)
		if target != "" && (links == KeepLinks || statErr != nil) {
			err = os.Symlink(target, to)
		} else {
			err = MountAtNewPath(from, to, mount)
		}
		// An entry is skipped if it has just been removed, or if this user may not reach it. Only Stat can tell
		// the latter. The same error from mount means that a mount was refused, which may leave the entry writable.
		if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(statErr, syscall.EACCES) {
			return err
		}
	}
	return nil
}

// Exists reports whether name exists for a program that is chrooted to root.
func Exists(root, name string) bool {
	_, err := os.Lstat(filepath.Join(root, resolveInRoot(root, name)))
	return err == nil
}

// resolveInRoot follows the symbolic links in name as they resolve for a program that is
// chrooted to root. The result is relative to root, and need not exist.
func resolveInRoot(root, name string) string {
	end, _ := chase.Links(name, func(name string) string {
		target, _ := os.Readlink(filepath.Join(root, name)) // chase.Links expects "" for anything but a link.
		return target
	})
	return end
}
