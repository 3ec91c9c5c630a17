// Package tool runs the outside programs that make filesystems. A [Workdir] is a
// scratch directory in which the image and copied payloads have plain names,
// so that no tool can read a meaning into a name that a user chose.
package tool

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"mogrify/transform/tempfile"
	"mogrify/transform/tree"
)

// Names within a work directory.
const (
	Image  = "image"
	Output = "output" // what the last program printed on stdout
)

var packages = map[string]string{
	"mke2fs": "e2fsprogs", "debugfs": "e2fsprogs", "tune2fs": "e2fsprogs", "syslinux": "syslinux",
}

// find also looks in the sbin folders, which an ordinary user's PATH lacks.
func find(name string) string {
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	return ""
}

// Require names the Debian packages of the programs that are missing.
func Require(names ...string) error {
	var missing []string
	for _, name := range names {
		if find(name) == "" && !slices.Contains(missing, packages[name]) {
			missing = append(missing, packages[name])
		}
	}
	if missing != nil {
		return fmt.Errorf("programs are missing; install the Debian packages %s", strings.Join(missing, " "))
	}
	return nil
}

// A Workdir is a scratch directory for work on one image.
type Workdir struct {
	Env   []string // beyond a fixed environment that says nothing of the host
	dir   string
	image string   // its path, as the caller has it
	home  string   // this process's current directory
	made  []string // the paths in dir
	buf   []byte
}

// NewWorkdir makes a work directory for the image at path.
func NewWorkdir(image string) (*Workdir, error) {
	target, err := filepath.Abs(image)
	if err != nil {
		return nil, err
	}
	w := &Workdir{image: image, buf: make([]byte, 256<<10)}
	w.home, _ = syscall.Getwd() // without it, relative paths are out of reach
	w.dir, err = tempfile.Mkdir("")
	if err != nil {
		return nil, err
	}
	if err := os.Symlink(target, w.Path(Image)); err != nil {
		w.Close()
		return nil, err
	}
	return w, nil
}

// Path returns the path of a file in the work directory, which the caller may make.
func (w *Workdir) Path(name string) string {
	w.made = append(w.made, filepath.Join(w.dir, name))
	return w.made[len(w.made)-1]
}

// Close removes the directory: first by name, which works when no descriptor is left.
func (w *Workdir) Close() {
	for _, path := range slices.Backward(w.made) {
		_ = os.Remove(path)
	}
	_ = os.RemoveAll(w.dir)
}

// Absolute returns a path of this process in a form that holds in the work directory too,
// or "" if there is none.
func (w *Workdir) Absolute(path string) string {
	switch {
	case path == "" || filepath.IsAbs(path):
		return path
	case w.home == "":
		return ""
	}
	return w.home + "/" + path // not cleaned, since ".." may follow a link
}

func hasNoLinks(path string) bool {
	resolved, err := filepath.EvalSymlinks(path)
	return err == nil && resolved == filepath.Clean(path)
}

// Put copies the content of n to a new file in the work directory.
func (w *Workdir) Put(ctx context.Context, name string, n *tree.Node) error {
	f, err := os.OpenFile(w.Path(name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err == nil {
		err = errors.Join(n.Content.CopyTo(ctx, f, 0, w.buf), f.Close())
	}
	if err != nil {
		return n.Errorf("%w", err)
	}
	return nil
}

// NoSpace is the error for a program that has filled the disk that holds the image.
func (w *Workdir) NoSpace() error {
	return &os.PathError{Op: "write", Path: w.image, Err: syscall.ENOSPC}
}

// ErrFull is the cause of a failure to fit the content into a filesystem.
var ErrFull = errors.New("the content does not fit")

// Full returns [ErrFull] if err has one of the phrases by which a program says so, and else err.
func Full(err error, phrases ...string) error {
	if err != nil && slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(err.Error(), phrase) }) {
		return ErrFull
	}
	return err
}
