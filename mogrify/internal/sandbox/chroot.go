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

// PrivateDir is the directory in which programs find the files that mogrify mounts for them.
const PrivateDir = "/.mogrify"

// A ChrootSession holds the mounts and files that are added to the root so that a program
// can run there. They are removed when the session ends, so that none reaches the image.
// After the first error, nothing more is mounted, and [ChrootSession.Err] returns that error.
type ChrootSession struct {
	*Sandbox
	Dir *os.Root // the root directory

	undo      []func() error // called in reverse order when the session ends
	err       error
	copyCount int // how many times [ChrootSession.MountCopy] has been called
}

// Chroot calls fn in a new session, with /proc, /sys, /dev and [Sandbox.SharedDir] mounted
// in the root. The worker itself does not change its root; see [Sandbox.ChrootCommand].
func (s *Sandbox) Chroot(fn func(*ChrootSession) error) error {
	dir, err := os.OpenRoot(s.Root)
	if err != nil {
		return err
	}
	defer dir.Close()
	c := &ChrootSession{Sandbox: s, Dir: dir}
	c.Mount("proc", func(at string) error { return Bind("/proc", at) })
	c.Mount("sys", func(at string) error { return BindReadOnly("/sys", at) })
	c.Mount("dev", mountDev)
	if s.SharedDir != "" {
		// Mount takes a name relative to the root, so the leading slash is cut off.
		c.Mount(s.SharedDir[1:], func(at string) error { return BindReadOnly(s.SharedDir, at) })
	}
	if c.err == nil {
		c.err = fn(c)
	}
	return c.end()
}

// end undoes all that the session has added, and returns the errors of the session.
func (c *ChrootSession) end() error {
	for _, undo := range slices.Backward(c.undo) {
		c.err = errors.Join(c.err, undo())
	}
	return c.err
}

// Err returns the first error in setting up the session.
func (c *ChrootSession) Err() error { return c.err }

// Defer registers a function to call when the session ends.
func (c *ChrootSession) Defer(undo func() error) { c.undo = append(c.undo, undo) }

// Mount mounts something on a directory of the root until the session ends. The directory's name is
// relative to the root, and the function mount gets its path on the host. A missing directory is made
// for the session. A path with a symbolic link is refused, since it could lead out of the root.
func (c *ChrootSession) Mount(name string, mount func(at string) error) {
	if c.err != nil {
		return
	}
	at := filepath.Join(c.Root, name)
	c.addTempDir(name)
	if resolved, err := filepath.EvalSymlinks(at); err != nil || resolved != at {
		c.err = errors.New("/" + name + " in the root must be a plain directory")
		return
	}
	c.err = mount(at)
	if c.err != nil {
		// The function may have mounted something before it failed. If not, Unmount fails harmlessly.
		_ = Unmount(at)
		return
	}
	c.Defer(func() error { return Unmount(at) })
}

// MountCopy copies a file of the host to a tmpfs of its own in the root. It returns the
// path at which programs in the root see the copy.
func (c *ChrootSession) MountCopy(path string) string {
	c.copyCount++
	dir := PrivateDir
	if c.copyCount > 1 {
		dir = fmt.Sprint(PrivateDir, c.copyCount)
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
	c.recordFirstAddition() // This lets [Sandbox.RemoveCopies] find the copies that programs make of the file.
	c.addTempFile("usr/sbin/policy-rc.d", []byte(servicePolicy), 0o755)
}

// servicePolicy is a policy-rc.d. Its status 101 tells invoke-rc.d that an action is forbidden.
const servicePolicy = "#!/bin/sh\n# While mogrify builds this image.\nexit 101\n"

// addTempDir makes a directory and its missing parents until the session ends.
func (c *ChrootSession) addTempDir(name string) {
	parts := strings.Split(name, "/")
	for i := range parts {
		dir := filepath.Join(parts[:i+1]...)
		mkdir := func() error { return c.Dir.Mkdir(dir, 0o755) }
		if err := preserveModTime(c.Dir, filepath.Dir(dir), mkdir); err != nil {
			continue // Most likely the directory exists already.
		}
		c.Defer(func() error {
			// The directory stays if a program has put something into it.
			_ = removeKeepingDirTime(c.Dir, dir)
			return nil
		})
	}
}

// addTempFile puts a file into the root until the session ends. It does nothing if the
// name exists or its directory is missing. The file stays if a program changes its content.
func (c *ChrootSession) addTempFile(name string, content []byte, mode fs.FileMode) {
	if _, err := c.Dir.Lstat(name); err == nil {
		return
	}
	write := func() error { return c.Dir.WriteFile(name, content, mode) }
	if err := preserveModTime(c.Dir, filepath.Dir(name), write); err != nil {
		return
	}
	c.Defer(func() error {
		// A file that a program has removed cannot be read, and then counts as changed.
		if now, _ := c.Dir.ReadFile(name); bytes.Equal(now, content) {
			return removeKeepingDirTime(c.Dir, name)
		}
		return nil
	})
}

// preserveModTime calls change, and then restores the modification time of name.
func preserveModTime(root *os.Root, name string, change func() error) error {
	before, err := root.Stat(name)
	if err != nil {
		return err
	}
	if err := change(); err != nil {
		return err
	}
	return root.Chtimes(name, time.Time{}, before.ModTime()) // The zero time leaves the access time alone.
}

// removeKeepingDirTime removes name, and restores the modification time of its directory.
func removeKeepingDirTime(root *os.Root, name string) error {
	return preserveModTime(root, filepath.Dir(name), func() error { return root.Remove(name) })
}
