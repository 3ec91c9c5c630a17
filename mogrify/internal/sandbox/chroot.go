package sandbox

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// PrivateDir is where programs find the files that mogrify shows them.
const PrivateDir = "/.mogrify"

// A ChrootSession is all that is put into the root so that a program can run there.
// It is undone after each program, so that none of it reaches the image. After the
// first error, its methods do nothing, and [ChrootSession.Err] returns that error.
type ChrootSession struct {
	*Sandbox
	Dir *os.Root

	undo  []func() error
	err   error
	shown int // how many files [ChrootSession.Show] has shown
}

// Chroot mounts /proc, /sys and /dev in the root, and calls do.
func (s *Sandbox) Chroot(do func(*ChrootSession) error) error {
	dir, err := os.OpenRoot(s.Root)
	if err != nil {
		return err
	}
	defer dir.Close()
	c := &ChrootSession{Sandbox: s, Dir: dir}
	c.Mount("proc", func(at string) error { return Bind("/proc", at) })
	c.Mount("sys", func(at string) error { return BindReadOnly("/sys", at) })
	c.Mount("dev", mountDevices)
	if s.SharedDir != "" {
		c.Mount(s.SharedDir[1:], func(at string) error { return BindReadOnly(s.SharedDir, at) })
	}
	if c.err == nil {
		c.err = do(c)
	}
	return c.end()
}

func (c *ChrootSession) end() error {
	for _, undo := range slices.Backward(c.undo) {
		c.err = errors.Join(c.err, undo())
	}
	return c.err
}

// Err returns the first error in setting up the session.
func (c *ChrootSession) Err() error { return c.err }

// Defer has undo called when the session ends.
func (c *ChrootSession) Defer(undo func() error) { c.undo = append(c.undo, undo) }

// Mount has mount mount something on a directory of the root. If the directory is
// missing, it is made for the session.
func (c *ChrootSession) Mount(name string, mount func(at string) error) {
	if c.err != nil {
		return
	}
	at := filepath.Join(c.Root, name)
	c.addTempDir(name)
	if plain, err := filepath.EvalSymlinks(at); err != nil || plain != at {
		c.err = errors.New("/" + name + " in the root must be a plain directory")
		return
	}
	c.err = mount(at)
	if c.err == nil {
		c.Defer(func() error { return Unmount(at) })
	}
}

// Show returns the path at which programs in the root see a copy of a file of the host.
func (c *ChrootSession) Show(path string) string {
	c.shown++
	dir := PrivateDir
	if c.shown > 1 {
		dir = fmt.Sprint(PrivateDir, c.shown)
	}
	c.Mount(dir[1:], func(at string) error {
		content, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		if err := MountTmpfs(at); err != nil {
			return err
		}
		return os.WriteFile(filepath.Join(at, filepath.Base(path)), content, 0o755)
	})
	return filepath.Join(dir, filepath.Base(path))
}

// DenyServices keeps Debian's packages from starting services during the session.
func (c *ChrootSession) DenyServices() {
	c.noteLending()
	c.addTempFile("usr/sbin/policy-rc.d", []byte(servicePolicy), 0o755)
}

const servicePolicy = "#!/bin/sh\n# While mogrify builds this image.\nexit 101\n"

// addTempDir makes what is missing of a directory, for the session.
func (c *ChrootSession) addTempDir(name string) {
	parts := strings.Split(name, "/")
	for i := range parts {
		dir := filepath.Join(parts[:i+1]...)
		if err := keepingTime(c.Dir, filepath.Dir(dir), func() error { return c.Dir.Mkdir(dir, 0o755) }); err != nil {
			continue
		}
		c.Defer(func() error {
			_ = removeUnnoticed(c.Dir, dir) // it stays if a program has put something there
			return nil
		})
	}
}

// addTempFile puts a file into the root for the session, unless the root has its
// own or has no place for it. If a program changes the file, it stays.
func (c *ChrootSession) addTempFile(name string, content []byte, mode fs.FileMode) {
	if _, err := c.Dir.Lstat(name); err == nil {
		return
	}
	if err := keepingTime(c.Dir, filepath.Dir(name), func() error { return c.Dir.WriteFile(name, content, mode) }); err != nil {
		return
	}
	c.Defer(func() error {
		if now, _ := c.Dir.ReadFile(name); bytes.Equal(now, content) {
			return removeUnnoticed(c.Dir, name)
		}
		return nil
	})
}

// keepingTime calls change, and then puts back the modification time of name.
func keepingTime(root *os.Root, name string, change func() error) error {
	before, err := root.Stat(name)
	if err != nil {
		return err
	}
	if err := change(); err != nil {
		return err
	}
	return root.Chtimes(name, time.Time{}, before.ModTime())
}

// removeUnnoticed removes a name, and keeps the time of its directory.
func removeUnnoticed(root *os.Root, name string) error {
	return keepingTime(root, filepath.Dir(name), func() error { return root.Remove(name) })
}
