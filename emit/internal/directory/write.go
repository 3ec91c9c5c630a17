// Package directory writes a tree as real files. [Stage] makes a new directory
// that appears whole, and [Update] brings one in line with a changed tree.
// Every entry is made anew under a parent that was made or checked here, so no
// symbolic link is ever followed and nothing lands outside.
package directory

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"mogrify/transform/tree"
)

type writer struct {
	dir    string
	lose   func(n *tree.Node, what string)
	buf    []byte
	linked map[*tree.Inode]string // the first path of each inode that has several
}

func newWriter(dir string, lose func(n *tree.Node, what string)) *writer {
	return &writer{dir: dir, lose: lose, buf: make([]byte, 256<<10), linked: map[*tree.Inode]string{}}
}

type placed struct {
	path string
	node *tree.Node
}

// fill writes all of root into w.dir, which is empty.
func (w *writer) fill(ctx context.Context, root *tree.Node) error {
	var dirs []placed
	for path, n := range root.Paths() {
		path = w.dir + "/" + path
		if n.Kind == tree.Dir {
			dirs = append(dirs, placed{path, n})
		}
		if n == root {
			continue
		}
		if err := w.create(ctx, path, n); err != nil {
			return n.Errorf("%w", err)
		}
	}
	return w.finishDirs(dirs)
}

// finishDirs comes last, since a directory's mode may forbid filling it, and
// filling it changes its time.
func (w *writer) finishDirs(dirs []placed) error {
	for _, d := range slices.Backward(dirs) {
		if err := w.setProperties(d.path, d.node); err != nil {
			return d.node.Errorf("%w", err)
		}
	}
	return nil
}

// create makes n at path. A directory is left private, for finishDirs.
func (w *writer) create(ctx context.Context, path string, n *tree.Node) error {
	if err := context.Cause(ctx); err != nil {
		return err
	}
	first, isLink := w.linked[n.Inode]
	err := tree.At(path, func(dir int, name string) error {
		switch {
		case isLink:
			return tree.At(first, func(firstDir int, firstName string) error { return link(firstDir, firstName, dir, name) })
		case n.Kind == tree.Dir:
			return unix.Mkdirat(dir, name, 0o700)
		case n.Kind == tree.Symlink:
			return symlink(n.Source, dir, name)
		case n.Kind == tree.File:
			return w.createFile(ctx, dir, name, n.Content)
		}
		return mknod(dir, name, n.Inode)
	})
	switch {
	case n.Kind.IsDevice() && errors.Is(err, fs.ErrPermission):
		w.lose(n, "only root can make a device in a directory, so it is left out")
		return nil
	case err != nil || isLink || n.Kind == tree.Dir:
		return err
	case n.Links > 1:
		w.linked[n.Inode] = path
	}
	return w.setProperties(path, n)
}

func (w *writer) createFile(ctx context.Context, dir int, name string, content *tree.Content) error {
	fd, err := unix.Openat(dir, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o600)
	if err != nil {
		return err
	}
	f := os.NewFile(uintptr(fd), "into the directory")
	return errors.Join(content.CopyTo(ctx, f, 0, w.buf), f.Close())
}

// setProperties keeps to this order because chown clears the set-id bits and
// the capabilities, and a user needs write permission to set an xattr.
func (w *writer) setProperties(path string, n *tree.Node) error {
	return tree.At(path, func(dir int, name string) error {
		mode := uint32(n.Mode)
		if err := unix.Fchownat(dir, name, int(n.UID), int(n.GID), unix.AT_SYMLINK_NOFOLLOW); errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EINVAL) {
			if mode &^= unix.S_ISUID | unix.S_ISGID; !n.Implied {
				w.lose(n, "only root can give away a file in a directory, so it is yours, without set-id bits")
			}
		} else if err != nil {
			return err
		}
		for _, x := range n.Xattrs() {
			if err := setXattr(dir, name, x); errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) {
				w.lose(n, fmt.Sprintf("the xattr %s cannot be set here (%v)", x.Name, err))
			} else if err != nil {
				return fmt.Errorf("xattr %s: %w", x.Name, err)
			}
		}
		if n.Kind != tree.Symlink {
			if err := unix.Fchmodat(dir, name, mode, 0); err != nil {
				return err
			}
		}
		return w.setTime(dir, name, n)
	})
}

func (w *writer) setTime(dir int, name string, n *tree.Node) error {
	if n.Time == tree.NoTime {
		return nil
	}
	at := unix.Timespec{Sec: n.Time}
	if err := unix.UtimesNanoAt(dir, name, []unix.Timespec{at, at}, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return err
	}
	var st unix.Stat_t // filesystems clamp a time that is out of their range
	if int64(int32(n.Time)) != n.Time && unix.Fstatat(dir, name, &st, unix.AT_SYMLINK_NOFOLLOW) == nil && st.Mtim.Sec != n.Time {
		w.lose(n, "this filesystem cannot hold the time")
	}
	return nil
}
