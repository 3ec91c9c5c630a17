package provision

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// A visit is all that is put into the root so that a program can run there.
// It is undone after each program, so that none of it reaches the image.
type visit struct {
	*worker
	dir  *os.Root
	undo []func() error
	err  error
}

const (
	// resolverMark tells copies of the host's resolv.conf from an image's own.
	resolverMark = "# The host's, while mogrify builds this image.\n"
	// denyServices is asked by Debian's packages before they start one.
	denyServices = "#!/bin/sh\n# While mogrify builds this image.\nexit 101\n"
)

// enter prepares the root, and calls do.
func (w *worker) enter(do func(*visit) error) error {
	dir, err := os.OpenRoot(w.root)
	if err != nil {
		return err
	}
	defer dir.Close()
	v := &visit{worker: w, dir: dir}
	v.mount("proc", func(at string) error { return bind("/proc", at) })
	v.mount("sys", func(at string) error { return bindReadOnly("/sys", at) })
	v.mount("dev", mountDevices)
	if repository := w.setting("builder.dir"); repository != "" {
		v.mount("builder", func(at string) error { return w.mountRepository(repository, at) })
	}
	v.lend("usr/sbin/policy-rc.d", []byte(denyServices), 0o755)
	v.lendResolver()
	if v.err == nil {
		v.err = do(v)
	}
	for _, undo := range slices.Backward(v.undo) {
		v.err = errors.Join(v.err, undo())
	}
	return v.err
}

// mount mounts something on a directory of the root, which it makes for the
// visit if need be.
func (v *visit) mount(name string, mount func(at string) error) {
	if v.err != nil {
		return
	}
	at := filepath.Join(v.root, name)
	if v.dir.Mkdir(name, 0o755) == nil {
		v.undo = append(v.undo, func() error { return v.dir.Remove(name) }) // fails if it is still a mount point
	}
	if real, err := filepath.EvalSymlinks(at); err != nil || real != at {
		v.err = errors.New("/" + name + " in the root must be a plain directory")
	} else if v.err = mount(at); v.err == nil {
		v.undo = append(v.undo, func() error { return unmount(at) })
	}
}

// mountDevices gives the root the harmless devices, and none of the host's disks.
func mountDevices(at string) error {
	err := mountMemory(at)
	for _, name := range []string{"null", "zero", "full", "random", "urandom", "tty"} {
		if node := filepath.Join(at, name); err == nil {
			if err = os.WriteFile(node, nil, 0o666); err == nil {
				err = bind("/dev/"+name, node)
			}
		}
	}
	if err != nil {
		return err
	}
	for name, target := range map[string]string{"fd": "", "stdin": "/0", "stdout": "/1", "stderr": "/2"} {
		err = errors.Join(err, os.Symlink("/proc/self/fd"+target, filepath.Join(at, name)))
	}
	return errors.Join(err, os.Mkdir(at+"/shm", 0o777), os.Chmod(at+"/shm", fs.ModeSticky|0o777), os.Mkdir(at+"/pts", 0o755))
}

// mountRepository shows the repository, read-only, with the feature folder as
// "features" whatever it is called.
func (w *worker) mountRepository(repository, at string) error {
	if err := bindReadOnly(repository, at); err != nil {
		return err
	}
	features := w.setting("builder.features")
	if features == "" {
		return nil
	}
	// It is not the repository's own, so there may be nothing to mount it on.
	if err := errors.Join(unmount(at), mountMemory(at), os.Mkdir(at+"/features", 0o755)); err != nil {
		return err
	}
	return bindReadOnly(features, at+"/features")
}

// lend puts a file into the root for the visit, unless the root has its own or
// has no place for it. If the program changes the file, it stays.
func (v *visit) lend(name string, content []byte, mode fs.FileMode) {
	if _, err := v.dir.Lstat(name); err == nil || v.dir.WriteFile(name, content, mode) != nil {
		return
	}
	v.undo = append(v.undo, func() error {
		if now, _ := v.dir.ReadFile(name); bytes.Equal(now, content) {
			return v.dir.Remove(name)
		}
		return nil
	})
}

// lendResolver lets programs use the network as the host does. The root's own
// resolv.conf, which often leads to a service that is not running, waits aside.
func (v *visit) lendResolver() {
	const name, aside = "etc/resolv.conf", "etc/.resolv.conf.mogrify"
	host, err := os.ReadFile("/etc/resolv.conf")
	if err != nil {
		return
	}
	lent := append([]byte(resolverMark), host...)
	hadOwn := v.dir.Rename(name, aside) == nil
	if v.dir.WriteFile(name, lent, 0o644) != nil {
		return
	}
	v.undo = append(v.undo, func() (err error) {
		// Packages keep copies when they take the file over.
		entries, _ := fs.ReadDir(v.dir.FS(), "etc")
		for _, e := range entries {
			if path := "etc/" + e.Name(); e.Type().IsRegular() && bytes.Contains([]byte(path), []byte("resolv")) {
				if now, _ := v.dir.ReadFile(path); bytes.Equal(now, lent) {
					err = errors.Join(err, v.dir.Remove(path))
				} else if added, ok := bytes.CutPrefix(now, lent); ok {
					err = errors.Join(err, v.dir.WriteFile(path, added, 0o644))
				}
			}
		}
		if _, missing := v.dir.Lstat(name); hadOwn && missing != nil {
			return errors.Join(err, v.dir.Rename(aside, name))
		} else if hadOwn {
			return errors.Join(err, v.dir.Remove(aside))
		}
		return err
	})
}
