// Package outfile writes an output whole or not at all. [Create] opens a
// temporary file beside the output, and [File.Commit] renames it into place.
// A pipe, a device or /dev/fd/N cannot be renamed over, and is written in place.
package outfile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"
)

// A File is an output that is being written.
type File struct {
	ctx     context.Context
	name    string
	target  string    // where temp goes; "" for an output that is written in place
	temp    *os.File  // beside the target, or a spool for inPlace
	inPlace io.Writer // the pipe or device
	opened  *os.File  // inPlace, if it is ours to close
}

// Create opens the output of that name. The name "-" stands for stdout. If name
// is a symbolic link, the output is the file that it leads to. The end of ctx
// ends any wait for a pipe.
func Create(ctx context.Context, name string, stdout io.Writer) (*File, error) {
	f := &File{ctx: ctx, name: name}
	return f, f.wrap(f.open(stdout))
}

func (f *File) open(stdout io.Writer) (err error) {
	if f.name == "-" {
		if f.inPlace = stdout; stdout == nil {
			return errors.New("there is no standard output")
		}
		return nil
	}
	target, err := followLinks(f.name)
	if err != nil {
		return err
	}
	info, statErr := os.Stat(target)
	switch fd, isFD := descriptor(target); {
	case isFD:
		f.opened, err = inherited(fd, f.name)
	case statErr == nil && !info.Mode().IsRegular():
		f.opened, err = await(f.ctx, func() (*os.File, error) { return os.OpenFile(target, os.O_WRONLY, 0) })
	default:
		f.target = target
		f.temp, err = os.OpenFile(TempName(target), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o666)
		if statErr == nil && errors.Is(err, fs.ErrPermission) {
			return errors.New("it is replaced by a new file, and its directory is not writable")
		}
		if err == nil && statErr == nil {
			_ = f.temp.Chmod(info.Mode().Perm()) // some filesystems have no modes
		}
		return err
	}
	f.inPlace = f.opened
	return err
}

// await returns the result of a call that may block for ever, unless ctx ends first.
func await[T any](ctx context.Context, call func() (T, error)) (none T, _ error) {
	if ctx.Done() == nil {
		return call()
	}
	var result T
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = call()
		done <- err
	}()
	select {
	case err := <-done:
		return result, err
	case <-ctx.Done():
		return none, context.Cause(ctx)
	}
}

// TempName returns an unused name in the directory of path.
func TempName(path string) string {
	dir, _ := filepath.Split(path)
	return dir + ".mogrify-" + strconv.FormatUint(rand.Uint64(), 36) + ".tmp"
}

// followLinks returns the end of a chain of links, which need not exist.
func followLinks(path string) (string, error) {
	for range 40 {
		target, err := os.Readlink(path)
		if _, isFD := descriptor(path); isFD || err != nil {
			return path, nil //nolint:nilerr // not a link
		}
		if dir, _ := filepath.Split(path); !filepath.IsAbs(target) {
			target = dir + target
		}
		path = target
	}
	return "", unix.ELOOP
}

func descriptor(path string) (fd int, ok bool) {
	dir, number := filepath.Split(path)
	fd, err := strconv.Atoi(number)
	return fd, err == nil && (dir == "/dev/fd/" || dir == "/proc/self/fd/")
}

// inherited shares a descriptor, and with it the offset, that the caller's
// shell has set up. Those that this process opened for itself close on exec.
func inherited(fd int, name string) (*os.File, error) {
	if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err != nil || flags&unix.FD_CLOEXEC != 0 {
		return nil, unix.EBADF
	}
	dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(dup), name), nil
}

// wrap names the output, and not the temporary file, in an error.
func (f *File) wrap(err error) error {
	if err == nil {
		return nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if f.name == "-" {
		return fmt.Errorf("cannot write to standard output: %w", err)
	}
	return fmt.Errorf("cannot write %s: %w", f.name, err)
}

// Explain returns err with the output's name in place of the temporary one.
func (f *File) Explain(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok && f.temp != nil && pathErr.Path == f.temp.Name() {
		return f.wrap(err)
	}
	return err
}

// Write appends to the output.
func (f *File) Write(p []byte) (n int, err error) {
	if f.temp != nil {
		n, err = f.temp.Write(p)
	} else if len(p) > 0 {
		n, err = await(f.ctx, func() (int, error) { return f.inPlace.Write(p) })
	}
	return n, f.wrap(err)
}

// Seekable returns the output as an empty regular file with a name. For an
// output that is written in place, that is a spool, which Commit copies.
func (f *File) Seekable() (*os.File, error) {
	if f.temp != nil {
		return f.temp, nil
	}
	var err error
	f.temp, err = os.CreateTemp("", "mogrify-*.tmp")
	return f.temp, f.wrap(err)
}

// Commit makes the output appear.
func (f *File) Commit() (err error) {
	defer f.Discard()
	switch {
	case f.target != "":
		if err = f.temp.Close(); err == nil {
			err = os.Rename(f.temp.Name(), f.target)
		}
	case f.temp != nil:
		if _, err = f.temp.Seek(0, io.SeekStart); err == nil {
			temp := f.temp
			_, err = await(f.ctx, func() (int64, error) { return io.Copy(f.inPlace, temp) })
		}
	}
	if f.opened != nil && err == nil {
		err = f.opened.Close()
	}
	return f.wrap(err)
}

// Discard gives up the output, unless it has been committed.
func (f *File) Discard() {
	if f.temp != nil {
		_ = f.temp.Close()
		_ = os.Remove(f.temp.Name())
		f.temp = nil
	}
	if f.opened != nil {
		_ = f.opened.Close()
	}
}
