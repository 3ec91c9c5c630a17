package provision

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A visit is all that is put into the root so that a program can run there.
// It is undone after each program, so that none of it reaches the image.
type visit struct {
	*worker
	dir   *os.Root
	undo  []func() error
	err   error
	shown int // files of the host; see [visit.show]
}

// denyServices is asked by Debian's packages before they start one.
const denyServices = "#!/bin/sh\n# While mogrify builds this image.\nexit 101\n"

// enter prepares the root, but for /builder, and calls do.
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
	if mirror := w.localMirror(); mirror != "" {
		v.mount(mirror[1:], func(at string) error { return bindReadOnly(mirror, at) })
	}
	v.lend("usr/sbin/policy-rc.d", []byte(denyServices), 0o755)
	if host, err := os.ReadFile("/etc/resolv.conf"); err == nil {
		v.lendResolver(host)
	}
	if v.err == nil {
		v.err = do(v)
	}
	return v.leave()
}

func (v *visit) leave() error {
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
	v.lendDir(name)
	if plain, err := filepath.EvalSymlinks(at); err != nil || plain != at {
		v.err = errors.New("/" + name + " in the root must be a plain directory")
		return
	}
	v.err = mount(at)
	if v.err == nil {
		v.undo = append(v.undo, func() error { return unmount(at) })
	}
}

// lendDir makes what is missing of a directory, for the visit.
func (v *visit) lendDir(name string) {
	parts := strings.Split(name, "/")
	for i := range parts {
		dir := filepath.Join(parts[:i+1]...)
		if err := v.dir.Mkdir(dir, 0o755); err != nil {
			continue
		}
		v.undo = append(v.undo, func() error {
			_ = v.dir.Remove(dir) // it stays if a program has put something there
			return nil
		})
	}
}

// lend puts a file into the root for the visit, unless the root has its own or
// has no place for it. If the program changes the file, it stays.
func (v *visit) lend(name string, content []byte, mode fs.FileMode) {
	if _, err := v.dir.Lstat(name); err == nil {
		return
	}
	if err := v.dir.WriteFile(name, content, mode); err != nil {
		return
	}
	v.undo = append(v.undo, func() error {
		if now, _ := v.dir.ReadFile(name); bytes.Equal(now, content) {
			return v.dir.Remove(name)
		}
		return nil
	})
}
