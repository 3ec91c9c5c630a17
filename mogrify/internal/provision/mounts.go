package provision

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// mountDevices gives the root the harmless devices, and none of the host's disks.
func mountDevices(at string) error {
	err := mountMemory(at)
	for _, name := range []string{"null", "zero", "full", "random", "urandom", "tty"} {
		if err == nil {
			err = mirror("/dev/"+name, filepath.Join(at, name), bind)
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

// mirror makes the mount point at, of the kind that source needs, and mounts source on it.
func mirror(source, at string, mount func(source, at string) error) error {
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

// mirrorEntries mounts on at a directory that has the entries of source, and room for
// one more, whose name is given. Nothing is written to source.
func mirrorEntries(source, at, except string, mount func(source, at string) error) error {
	entries, err := os.ReadDir(source)
	if err == nil {
		err = mountApart(at)
	}
	for _, e := range entries {
		from, to := filepath.Join(source, e.Name()), filepath.Join(at, e.Name())
		if err != nil || e.Name() == except {
			continue
		}
		if target, notLink := os.Readlink(from); notLink == nil {
			err = os.Symlink(target, to)
		} else if err = mirror(from, to, mount); errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
			err = nil // it has just gone, or is another user's
		}
	}
	if err != nil {
		return err
	}
	return os.Mkdir(filepath.Join(at, except), 0o755)
}

// mountRepository shows the repository, read-only, with the feature folder as
// "features" whatever it is called.
func (w *worker) mountRepository(at string) error {
	repository, features := w.folder("builder.dir"), w.folder("builder.features")
	if features == "" {
		return bindReadOnly(repository, at)
	}
	if err := mirrorEntries(repository, at, "features", bindReadOnly); err != nil {
		return err
	}
	return bindReadOnly(features, at+"/features")
}

// onHost calls do with a directory to chroot to that is the host's root, with the
// repository at /builder. Without a repository it is "".
func (w *worker) onHost(do func(root string) error) error {
	if w.setting("builder.dir") == "" {
		return do("")
	}
	root := filepath.Join(w.Scratch, "host")
	if err := os.MkdirAll(root, 0o755); err != nil {
		return err
	}
	err := mirrorEntries("/", root, "builder", bind)
	if err == nil {
		err = w.mountRepository(root + "/builder")
	}
	if err == nil {
		err = do(root)
	}
	return errors.Join(err, unmount(root))
}
