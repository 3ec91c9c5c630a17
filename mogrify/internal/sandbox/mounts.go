package sandbox

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"mogrify/mogrify/internal/chase"
)

// mountDevices gives the root the harmless devices, and none of the host's disks.
func mountDevices(at string) error {
	err := MountTmpfs(at)
	for _, name := range []string{"null", "zero", "full", "random", "urandom", "tty"} {
		if err == nil {
			err = Mirror("/dev/"+name, filepath.Join(at, name), Bind)
		}
	}
	if err != nil {
		return err
	}
	for name, target := range map[string]string{"fd": "", "stdin": "/0", "stdout": "/1", "stderr": "/2"} {
		err = errors.Join(err, os.Symlink("/proc/self/fd"+target, filepath.Join(at, name)))
	}
	return errors.Join(err, os.Mkdir(at+"/shm", 0o777), os.Chmod(at+"/shm", fs.ModeSticky|0o777),
		os.Mkdir(at+"/pts", 0o755), mountTerminals(at+"/pts"), os.Symlink("pts/ptmx", at+"/ptmx"))
}

// Mirror makes the mount point at, of the kind that source needs, and mounts source on it.
func Mirror(source, at string, mount func(source, at string) error) error {
	info, err := os.Stat(source)
	switch {
	case err != nil:
	case info.IsDir():
		err = os.Mkdir(at, 0o755)
	default:
		err = os.WriteFile(at, nil, 0o644)
	}
	if err != nil {
		return err
	}
	return mount(source, at)
}

// MirrorEntries mounts on at a directory that has the entries of source, except
// the named ones, and has room for more. Nothing is written to source. With follow,
// a link is shown as the file that it leads to.
func MirrorEntries(source, at string, mount func(source, at string) error, follow bool, except ...string) error {
	entries, err := os.ReadDir(source)
	if err != nil {
		return err
	}
	if err := mountUnbindable(at); err != nil {
		return err
	}
	for _, e := range entries {
		if slices.Contains(except, e.Name()) {
			continue
		}
		from, to := filepath.Join(source, e.Name()), filepath.Join(at, e.Name())
		target, _ := os.Readlink(from)
		_, broken := os.Stat(from)
		if target != "" && (!follow || broken != nil) {
			err = os.Symlink(target, to)
		} else {
			err = Mirror(from, to, mount)
		}
		// Unless it has just gone, or is another user's.
		if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission) {
			return err
		}
	}
	return nil
}

// Exists reports whether there is a file at name for a program whose root is root.
func Exists(root, name string) bool {
	_, err := os.Lstat(filepath.Join(root, follow(root, name)))
	return err == nil
}

// follow returns where name leads for a program whose root is root.
func follow(root, name string) string {
	end, _ := chase.Links(name, func(name string) string {
		target, _ := os.Readlink(filepath.Join(root, name))
		return target
	})
	return end
}
