// Package directory reads and writes a tree as real files. [Read] describes a
// directory, [Fill] writes one, [Stage] makes that appear whole, and [Update]
// brings one in line with a changed tree.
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

	"mogrify/emit/internal/host"
	"mogrify/transform/tree"
)

type writer struct {
	lose   func(n *tree.Node, what string)
	buf    []byte
	linked map[*tree.Inode]string // the first path of each inode that has several

	skipsBadXattrs bool // any xattr that the kernel refuses is a loss, and not an error
}

func newWriter(lose func(n *tree.Node, what string)) *writer {
	return &writer{lose: lose, buf: make([]byte, 256<<10), linked: map[*tree.Inode]string{}}
}

type placed struct {
	path string
	node *tree.Node
}

// Fill writes all of root into dir, which is empty. It calls lose for what the
// user or the filesystem cannot make.
func Fill(ctx context.Context, dir string, root *tree.Node, lose func(n *tree.Node, what string)) error {
	w := newWriter(lose)
	var dirs []placed
	for path, n := range root.Paths() {
		path = dir + "/" + path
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
	err := host.At(path, func(e host.Entry) error {
		switch {
		case isLink:
			return host.At(first, e.Link)
		case n.Kind == tree.Dir:
			return e.Mkdir()
		case n.Kind == tree.Symlink:
			return e.Symlink(n.Source)
		case n.Kind == tree.File:
			return w.createFile(ctx, e, n.Content)
		}
		return e.Mknod(n.Inode)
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

func (w *writer) createFile(ctx context.Context, e host.Entry, content *tree.Content) error {
	fd, err := unix.Openat(e.Dir, e.Name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o600)
	if err != nil {
		return err
	}
	f := os.NewFile(uintptr(fd), "into the directory")
	return errors.Join(content.CopyTo(ctx, f, 0, w.buf), f.Close())
}

// setProperties keeps to this order because chown clears the set-id bits and
// the capabilities, and a user needs write permission to set an xattr.
func (w *writer) setProperties(path string, n *tree.Node) error {
	return host.At(path, func(e host.Entry) error {
		mode := uint32(n.Mode)
		if err := e.Chown(n.UID, n.GID); errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EINVAL) {
			mode &^= unix.S_ISUID | unix.S_ISGID
			if !n.Implied {
				w.lose(n, "only root can give away a file in a directory, so it is yours, without set-id bits")
			}
		} else if err != nil {
			return err
		}
		for _, x := range n.Xattrs() {
			err := e.SetXattr(x)
			if err != nil && w.skipsBadXattrs || errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) {
				w.lose(n, fmt.Sprintf("the xattr %s cannot be set here (%v)", x.Name, err))
			} else if err != nil {
				return fmt.Errorf("xattr %s: %w", x.Name, err)
			}
		}
		if n.Kind != tree.Symlink {
			if err := e.Chmod(mode); err != nil {
				return err
			}
		}
		return w.setTime(e, n)
	})
}

func (w *writer) setTime(e host.Entry, n *tree.Node) error {
	if n.Time == tree.NoTime {
		return nil
	}
	at := unix.Timespec{Sec: n.Time}
	if err := unix.UtimesNanoAt(e.Dir, e.Name, []unix.Timespec{at, at}, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return err
	}
	var st unix.Stat_t // filesystems clamp a time that is out of their range
	if int64(int32(n.Time)) != n.Time && e.Lstat(&st) == nil && st.Mtim.Sec != n.Time {
		w.lose(n, "this filesystem cannot hold the time")
	}
	return nil
}
