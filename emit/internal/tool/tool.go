// Package tool runs external programs, such as syslinux, that change an image file in place.
// [Require] checks early that a program is installed, and [Run] runs it.
//
// A program runs in a scratch directory, where a symbolic link with a fixed name leads to the
// image. So the program cannot mistake a part of the user's file name for an option or other syntax.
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

	"mogrify/transform/hostpath"
	"mogrify/transform/tempfile"
)

// Image is the name of the image in the working directory of a program.
const Image = "image"

// lookPath returns the path of a program, or "" if the program is missing. It also looks in
// the sbin directories, which an ordinary user's PATH lacks.
func lookPath(name string) string {
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	return ""
}

// Require returns an error if a program is missing. The error assumes that the Debian package
// of the program has the same name as the program.
func Require(name string) error {
	if lookPath(name) == "" {
		return fmt.Errorf("programs are missing; install the Debian packages %s", name)
	}
	return nil
}

// Run runs a program on the file at imagePath, which args must refer to as [Image]. The program's
// environment is env and a few fixed variables; only PATH comes from the host. If the program
// fails, the error includes its standard error.
func Run(ctx context.Context, imagePath string, env []string, name string, args ...string) error {
	target, err := hostpath.Abs(imagePath)
	if err := cmp.Or(err, Require(name)); err != nil {
		return err
	}
	dir, err := tempfile.Mkdir("") // in TMPDIR
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	// The link is removed separately, before RemoveAll runs. If the process is out of file descriptors,
	// RemoveAll can remove only an empty directory.
	link := filepath.Join(dir, Image)
	defer os.Remove(link)
	if err := os.Symlink(target, link); err != nil {
		return err
	}

	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, lookPath(name), args...)
	cmd.Dir = dir
	cmd.Stderr = &stderr
	cmd.WaitDelay = time.Second // Do not wait for long if a child of the program keeps stderr open.
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "TMPDIR=" + dir, "TZ=UTC", "LC_ALL=C.UTF-8"}
	cmd.Env = append(cmd.Env, env...)
	err = run(cmd)
	if err == nil {
		return nil
	}
	message := strings.Join(strings.Fields(stderr.String()), " ")
	// A full disk is reported like any other failed write of the image.
	if strings.Contains(message, "No space left on device") {
		return &os.PathError{Op: "write", Path: imagePath, Err: syscall.ENOSPC}
	}
	if message != "" {
		err = fmt.Errorf("%w: %s", err, message)
	}
	// If ctx was cancelled, its cause explains more than the error of the killed program.
	return cmp.Or(context.Cause(ctx), fmt.Errorf("%s: %w", name, err))
}
