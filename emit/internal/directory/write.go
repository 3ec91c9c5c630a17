// Package directory converts between a tree and real files on the host. [Read] turns a directory
// into a tree. [Format] gives the writer that turns a tree into a directory, and [Stage] makes
// such a directory appear all at once. [Update] changes an existing directory to match a changed
// tree. Start reading at [fill] in this file.
//
// Every entry is newly created, in a parent directory that this package has created or checked.
// So writing never follows a symbolic link, and nothing is written outside the directory.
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

// A writer creates the entries of a tree on the host.
type writer struct {
	warnOfLoss func(n *tree.Node, what string) // reports what the user or the filesystem cannot create
	buf        []byte                          // for copying content
	linkPaths  map[*tree.Inode]string          // an existing path of each inode that has several names

	// If skipsBadXattrs is true, any failure to set an xattr is reported through warnOfLoss, and is
	// not an error. If it is false, only a lack of permission or of support is treated that way.
	skipsBadXattrs bool
}

func newWriter(warnOfLoss func(n *tree.Node, what string)) *writer {
	return &writer{warnOfLoss: warnOfLoss, buf: make([]byte, 256<<10), linkPaths: map[*tree.Inode]string{}}
}

// A pendingDir is a directory that waits for [writer.finishDirs].
type pendingDir struct {
	path string
	node *tree.Node
}

// fill writes a tree into dir, which must be empty. It calls warnOfLoss for anything that
// the user or the filesystem cannot create.
func fill(ctx context.Context, dir string, root *tree.Node, warnOfLoss func(n *tree.Node, what string)) error {
	w := newWriter(warnOfLoss)
	var dirs []pendingDir
	for path, n := range root.Paths() {
		path = dir + "/" + path
		if n.Kind == tree.Dir {
			dirs = append(dirs, pendingDir{path, n})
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

// finishDirs sets the metadata of directories, children before their parents. It must be called
// last, because a directory's mode may forbid adding entries, and adding entries changes its time.
func (w *writer) finishDirs(dirs []pendingDir) error {
	for _, d := range slices.Backward(dirs) {
		if err := w.setMetadata(d.path, d.node); err != nil {
			return d.node.Errorf("%w", err)
		}
	}
	return nil
}

// create creates n at path, with its metadata. A directory is the exception: it stays accessible
// only to its creator until finishDirs sets its metadata.
func (w *writer) create(ctx context.Context, path string, n *tree.Node) error {
	if err := context.Cause(ctx); err != nil {
		return err
	}
	existing, isHardlink := w.linkPaths[n.Inode]
	err := host.At(path, func(e host.Entry) error {
		switch {
		case isHardlink:
			return host.At(existing, e.Link)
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
		w.warnOfLoss(n, "only root can make a device in a directory, so it is left out")
		return nil
	case err != nil || isHardlink || n.Kind == tree.Dir:
		return err
	case n.Links > 1:
		w.linkPaths[n.Inode] = path
	}
	return w.setMetadata(path, n)
}

func (w *writer) createFile(ctx context.Context, e host.Entry, content *tree.Content) error {
	fd, err := unix.Openat(e.Dir, e.Name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o600)
	if err != nil {
		return err
	}
	f := os.NewFile(uintptr(fd), "into the directory") // Errors then read "write into the directory: ...".
	return errors.Join(content.CopyTo(ctx, f, 0, w.buf), f.Close())
}

// setMetadata sets the owner, the xattrs, the mode and the time, in that order. The owner comes
// first because chown clears the set-id bits and the capabilities. The xattrs come before the
// mode because an ordinary user needs write permission to set an xattr.
func (w *writer) setMetadata(path string, n *tree.Node) error {
	return host.At(path, func(e host.Entry) error {
		mode := uint32(n.Mode)
		// Chown fails with EINVAL for an ID that is not mapped in this user namespace.
		if err := e.Chown(n.UID, n.GID); errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EINVAL) {
			mode &^= unix.S_ISUID | unix.S_ISGID
			if !n.Implied {
				w.warnOfLoss(n, "only root can change the owner of a file in a directory, "+
					"so you own it, and it has no set-id bits")
			}
		} else if err != nil {
			return err
		}
		for _, x := range n.Xattrs() {
			err := e.SetXattr(x)
			if err == nil {
				continue
			}
			if !w.skipsBadXattrs && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, errors.ErrUnsupported) {
				return fmt.Errorf("xattr %s: %w", x.Name, err)
			}
			w.warnOfLoss(n, fmt.Sprintf("the xattr %s cannot be set here (%v)", x.Name, err))
		}
		if n.Kind != tree.Symlink {
			if err := e.Chmod(mode); err != nil {
				return err
			}
		}
		return w.setTime(e, n)
	})
}

// setTime sets both the access time and the modification time to the time of n.
func (w *writer) setTime(e host.Entry, n *tree.Node) error {
	if n.Time == tree.NoTime {
		return nil
	}
	t := unix.Timespec{Sec: n.Time}
	if err := unix.UtimesNanoAt(e.Dir, e.Name, []unix.Timespec{t, t}, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return err
	}
	// A filesystem silently clamps a time outside its range, so a time beyond 32 bits is read back.
	var st unix.Stat_t
	if int64(int32(n.Time)) != n.Time && e.Lstat(&st) == nil && st.Mtim.Sec != n.Time {
		w.warnOfLoss(n, "this filesystem cannot hold the time")
	}
	return nil
}
