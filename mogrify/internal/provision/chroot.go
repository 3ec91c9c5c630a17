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
	if w.setting("builder.dir") != "" {
		v.mount("builder", w.mountRepository)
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
