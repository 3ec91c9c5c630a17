// Package tool runs the outside programs that work on an image, such as syslinux.
// A program runs in a scratch directory where the image has a plain name, so it
// cannot read a meaning into a name that a user chose.
package tool

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"mogrify/transform/tempfile"
)

// Image is the name by which a program finds the image.
const Image = "image"

// find also looks in the sbin folders, which an ordinary user's PATH lacks.
func find(name string) string {
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	return ""
}

// Require fails if a program is missing. Its Debian package must have the same name.
func Require(name string) error {
	if find(name) == "" {
		return fmt.Errorf("programs are missing; install the Debian packages %s", name)
	}
	return nil
}

// Run runs a program on the file image. The program gets env, and a fixed
// environment that says nothing of the host. An error has what it said on stderr.
func Run(ctx context.Context, image string, env []string, name string, args ...string) error {
	target, err := filepath.Abs(image)
	if err := cmp.Or(err, Require(name)); err != nil {
		return err
	}
	dir, err := tempfile.Mkdir("")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	// Removing by name comes first, since that works when no descriptor is left.
	link := filepath.Join(dir, Image)
	defer os.Remove(link)
	if err := os.Symlink(target, link); err != nil {
		return err
	}

	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, find(name), args...)
	cmd.Dir, cmd.Stderr, cmd.WaitDelay = dir, &stderr, time.Second
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "TMPDIR=" + dir, "TZ=UTC", "LC_ALL=C.UTF-8"}
	cmd.Env = append(cmd.Env, env...)
	err = run(cmd)
	if err == nil {
		return nil
	}
	said := strings.Join(strings.Fields(stderr.String()), " ")
	if strings.Contains(said, "No space left on device") {
		return &os.PathError{Op: "write", Path: image, Err: syscall.ENOSPC}
	}
	if said != "" {
		err = fmt.Errorf("%w: %s", err, said)
	}
	return cmp.Or(context.Cause(ctx), fmt.Errorf("%s: %w", name, err))
}
