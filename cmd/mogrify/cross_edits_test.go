package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"

	"golang.org/x/sys/unix"

	"mogrify/lexer"
	"mogrify/testdata/sample"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// Each edit here writes lines for mogrify, and makes system calls on the model.

// edit makes random edits, in the order in which mogrify applies their kinds.
func (c *crossCase) edit() (usesScript bool) {
	repeat := func(edit func()) {
		for range c.r.IntN(5) {
			edit()
		}
	}
	repeat(c.transform)
	if c.r.IntN(2) == 0 {
		c.overlay()
	}
	c.args = append(c.args, "edits.p5m")
	repeat(c.entryLine)
	usesScript = c.r.IntN(3) == 0
	if usesScript {
		c.script()
	}
	repeat(c.rule)
	if c.r.IntN(2) == 0 {
		c.patch()
	}
	return usesScript
}

// A modelEntry is a path of the model, as it is before an edit.
type modelEntry struct {
	path, hostPath string
	unix.Stat_t
}

func (e *modelEntry) is(kind tree.Kind) bool { return tree.Kind(e.Mode>>12) == kind }

// hasOneName reports whether no other name shares the inode.
func (e *modelEntry) hasOneName() bool { return e.Nlink == 1 || e.is(tree.Dir) }

func (c *crossCase) stat(name string) *modelEntry {
	e := &modelEntry{path: name, hostPath: c.join("model/" + name)}
	sample.Check(c, unix.Lstat(e.hostPath, &e.Stat_t))
	return e
}

// pick returns a random entry that matches, other than the root, or nil if there is none.
func (c *crossCase) pick(matches func(*modelEntry) bool) *modelEntry {
	var all []*modelEntry
	sample.Check(c, filepath.WalkDir(c.join("model"), func(hostPath string, _ fs.DirEntry, err error) error {
		name, _ := filepath.Rel(c.join("model"), hostPath)
		if e := c.stat(name); name != "." && matches(e) {
			all = append(all, e)
		}
		return err
	}))
	if all == nil {
		return nil
	}
	return sample.Pick(c.r, all...)
}

func (c *crossCase) pickDir() *modelEntry {
	if dir := c.pick(func(e *modelEntry) bool { return e.is(tree.Dir) }); dir != nil {
		return dir
	}
	return c.stat(".")
}

func (c *crossCase) line(kind, payload string, attrs ...string) {
	a := lexer.New(kind, lexer.Position{}, attrs...)
	a.Payload = payload
	a.Protect()
	fmt.Fprintln(&c.lines, &a)
}

func (c *crossCase) setTime(hostPath string, seconds int64) {
	when := unix.Timespec{Sec: seconds}
	sample.Check(c, unix.UtimesNanoAt(unix.AT_FDCWD, hostPath, []unix.Timespec{when, when}, unix.AT_SYMLINK_NOFOLLOW))
}

// keepingDirTime calls change, and then restores the time of the directory that contains name.
// Editing an image does not change that time either.
func (c *crossCase) keepingDirTime(name string, change func() error) {
	dir := c.stat(path.Dir(name))
	sample.Check(c, change())
	c.setTime(dir.hostPath, dir.Mtim.Sec)
}

// chown changes the owner and restores the set-id bits, which the kernel clears and mogrify does
// not.
func (c *crossCase) chown(e *modelEntry, uid int) {
	sample.Check(c, os.Lchown(e.hostPath, uid, -1))
	if !e.is(tree.Symlink) {
		sample.Check(c, unix.Chmod(e.hostPath, e.Mode&0o7777))
	}
}

// create makes a file in a fresh inode, which inherits nothing from its directory.
func (c *crossCase) create(hostPath string, data []byte) error {
	temp := c.join("new")
	err := errors.Join(os.WriteFile(temp, data, 0o600), os.Chmod(temp, 0o644))
	c.setTime(temp, 1000)
	return errors.Join(err, os.Rename(temp, hostPath))
}

var plainName = regexp.MustCompile(`^n\d+$`)

func (c *crossCase) transform() {
	e := c.pick(func(e *modelEntry) bool {
		return plainName.MatchString(path.Base(e.path)) && e.hasOneName() && !e.is(tree.Symlink)
	})
	if e == nil {
		return
	}
	c.editedPaths[e.path] = true
	pattern := "path=(?s)(.*/)?" + path.Base(e.path)
	mode := c.r.Uint32N(0o10000)
	uid := c.r.IntN(5000)
	switch c.r.IntN(3) {
	case 0:
		fmt.Fprintf(&c.lines, "<transform %s(/.*)?$ -> drop>\n", pattern)
		c.keepingDirTime(e.path, func() error { return os.RemoveAll(e.hostPath) })
	case 1:
		fmt.Fprintf(&c.lines, "<transform %s$ -> set mode %04o>\n", pattern, mode)
		sample.Check(c, unix.Chmod(e.hostPath, mode))
	default:
		fmt.Fprintf(&c.lines, "<transform %s$ -> set owner %d>\n", pattern, uid)
		c.chown(e, uid)
	}
}

// overlay adds files from a directory whose own modes must not count.
func (c *crossCase) overlay() {
	for range 3 {
		name, data := path.Join(c.pickDir().path, c.newName()), sample.Bytes(c.r, c.r.IntN(9000), 64)
		sample.Check(c, os.MkdirAll(c.join("over/"+path.Dir(name)), 0o700))
		sample.Check(c, c.create(c.join("over/"+name), data))
		c.keepingDirTime(name, func() error { return c.create(c.join("model/"+name), data) })
	}
	c.args = append(c.args, "--overlay", "over")
}

// entryLine merges with a file, or replaces or adds one name.
func (c *crossCase) entryLine() {
	e := c.pick(func(e *modelEntry) bool { return e.is(tree.File) && !c.editedPaths[e.path] })
	if e == nil {
		return
	}
	c.editedPaths[e.path] = true // Unlike the model, mogrify resolves hard links only after all lines.
	payload, data := c.newName(), sample.Bytes(c.r, c.r.IntN(9000), 64)
	if c.r.IntN(3) == 0 { // Duplicate the content of an existing file.
		data = c.read("model/" + c.pick(func(e *modelEntry) bool { return e.is(tree.File) }).path)
	}
	c.write(payload, string(data))
	switch choice, mode := c.r.IntN(4), c.r.Uint32N(0o10000); {
	case choice == 0 && e.hasOneName():
		c.line("file", "", "path", e.path, "merge", "true", "mode", fmt.Sprintf("%04o", mode))
		sample.Check(c, unix.Chmod(e.hostPath, mode))
	case choice == 1 && e.hasOneName():
		c.line("file", payload, "path", e.path, "merge", "true")
		sample.Check(c, os.WriteFile(e.hostPath, data, 0))
		c.setTime(e.hostPath, e.Mtim.Sec)
	case choice == 2:
		name := path.Join(c.pickDir().path, c.newName())
		c.editedPaths[name] = true
		c.line("hardlink", "", "path", name, "target", "/"+e.path)
		c.keepingDirTime(name, func() error { return os.Link(e.hostPath, c.join("model/"+name)) })
	default:
		c.line("file", payload, "path", e.path, "timestamp", "@1000")
		c.keepingDirTime(e.path, func() error { return c.create(e.hostPath, data) })
	}
}

// script runs the same shell commands on the model as mogrify does on its working copy.
func (c *crossCase) script() {
	quote := func(name string) string { return singleQuoted("./" + name) }
	commands := ""
	for range 3 {
		e := c.pick(func(e *modelEntry) bool { return e.is(tree.File) })
		if e == nil {
			break
		}
		dir := c.pickDir().path
		old, fresh := quote(e.path), quote(path.Join(dir, c.newName()))
		command := sample.Pick(c.r,
			"chmod 640 "+old,
			"echo more >> "+old+"; touch -d @2000 "+old,
			"ln "+old+" "+fresh,
			"mv "+old+" "+fresh,
			"echo new > "+fresh+"; touch -d @2000 "+fresh,
		) + "; touch -d @3000 " + quote(dir) + " " + quote(path.Dir(e.path)) + "\n"
		c.run(nil, "sh", "-ec", "umask 022; cd model; "+command)
		commands += command
	}
	c.write("script", "#!/bin/sh -e\ncd \"$1\"\n"+commands)
	c.line("script", "script", "stage", "post")
}

func (c *crossCase) rule() {
	e := c.pick(func(e *modelEntry) bool { return e.is(tree.File) || e.is(tree.Dir) })
	if e == nil {
		return
	}
	do := func(operation string) {
		c.line("rule", "", "stage", "instruct", "when", rule.PathTest(e.path), "do", operation)
	}
	mode := c.r.Uint32N(0o10000)
	uid := c.r.IntN(5000)
	name := c.newName()
	switch c.r.IntN(5) {
	case 0:
		do("drop")
		c.keepingDirTime(e.path, func() error { return os.RemoveAll(e.hostPath) })
	case 1:
		do(fmt.Sprintf("chmod %04o", mode))
		sample.Check(c, unix.Chmod(e.hostPath, mode))
	case 2:
		do(fmt.Sprint("set owner ", uid))
		c.chown(e, uid)
	case 3:
		do("set xattr.user.rule " + name)
		sample.Check(c, unix.Setxattr(e.hostPath, "user.rule", []byte(name), 0))
	default:
		do("set path " + name)
		c.keepingDirTime(name, func() error {
			c.keepingDirTime(e.path, func() error { return os.Rename(e.hostPath, c.join("model/"+name)) })
			return nil
		})
	}
}

// patch makes random changes to the model, and has mogrify diff write them as a patch.
func (c *crossCase) patch() {
	c.run(nil, "cp", "-a", "model", "before")
	for range 6 {
		sample.Mutate(c, c.r, c.join("model"), c.newName())
	}
	c.run(nil, "sh", "-c", "mogrify diff --times --patch before model > patch.p5m; test $? -lt 2")
	c.args = append(c.args, "patch.p5m")
}
