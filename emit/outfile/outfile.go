// Package outfile writes the files of a run whole or not at all. [Check] finds
// the ones that overlap, [Create] opens a temporary file for each, and [Commit]
// makes them all appear.
//
// An output is renamed into place. Where a rename would miss the file that the
// caller holds, the finished bytes are copied in. A pipe, a device or /dev/fd/N
// is written in place.
package outfile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"mogrify/transform/tempfile"
)

// A File is an output that is being written.
type File struct {
	ctx  context.Context
	name string
	temp *os.File // takes the bytes; nil while they go straight to stream

	// A regular file has a target, and anything else a stream.
	target string
	old    fs.FileInfo // of the target, if it is there
	copyIn bool
	placed placement
	saved  string // a name of the old target, until it is not needed

	stream io.Writer
	opened *os.File // the stream, if it is ours to close
	skip   int64    // bytes at the start that a device keeps
}

// Create opens the output of that name. The name "-" stands for stdout. If name
// is a symbolic link, the output is the file that it leads to. The end of ctx
// ends any wait for a pipe.
func Create(ctx context.Context, name string, stdout io.Writer) (*File, error) {
	f := &File{ctx: ctx, name: name}
	return f, f.wrap(f.open(stdout))
}

func (f *File) open(stdout io.Writer) error {
	if f.name == "-" {
		f.stream = stdout
		if stdout == nil {
			return errors.New("there is no standard output")
		}
		return nil
	}
	target, err := followLinks(f.name)
	if err != nil {
		return err
	}
	f.old, _ = os.Stat(target)
	switch fd, isOwn := ownDescriptor(target); {
	case isOwn && !isReadBack(fd):
		f.opened, err = inherited(fd, f.name)
	case f.old != nil && !f.old.Mode().IsRegular():
		f.opened, err = await(f.ctx, func() (*os.File, error) { return os.OpenFile(target, os.O_WRONLY, 0) })
	default:
		f.target = target
		return f.openTemp()
	}
	f.stream = f.opened
	return err
}

func (f *File) openTemp() (err error) {
	if f.old != nil {
		if err := mayWrite(f.target); err != nil {
			return err
		}
		// An empty file is one that the caller has just made, and may hold open.
		f.copyIn = f.old.Size() == 0 || isDescriptor(f.target)
	}
	mode := fs.FileMode(0o666)
	if f.old != nil {
		mode = 0o600 // until it has the access of the old file
	}
	f.temp, err = os.OpenFile(tempfile.NameBeside(f.target), os.O_RDWR|os.O_CREATE|os.O_EXCL, mode)
	if err != nil && f.old != nil { // the directory is closed
		f.copyIn = true
		f.temp, err = tempfile.Create()
	}
	if err == nil && !f.copyIn {
		f.copyIn = !f.inheritAccess()
	}
	return err
}

// mayWrite refuses a file that is write-protected, although a rename would work.
func mayWrite(path string) error {
	if err := unix.Access(path, unix.W_OK); errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EROFS) {
		return err
	}
	return nil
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

func TempName(path string) string { return tempfile.NameBeside(path) }

// wrap names the output, and not the temporary file, in an error.
func (f *File) wrap(err error) error {
	if err == nil {
		return nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
		if isSpool, _ := filepath.Match("mogrify-*.tmp", filepath.Base(pathErr.Path)); isSpool {
			err = fmt.Errorf("its copy in TMPDIR: %w", err)
		}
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
		n, err = await(f.ctx, func() (int, error) { return f.stream.Write(p) })
	}
	return n, f.wrap(err)
}

// Seekable returns the output as a regular file with a name, which is empty at
// first. For an output that is written in place, that is a spool, which is
// copied when it is committed.
func (f *File) Seekable() (*os.File, error) {
	if f.temp != nil {
		return f.temp, nil
	}
	var err error
	f.temp, err = tempfile.Create()
	return f.temp, f.wrap(err)
}

// CopyFrom makes the output a copy of the file at path. It gets the same holes and
// no others, since a flasher leaves out what is a hole.
func (f *File) CopyFrom(path string) (size int64, _ error) {
	temp, err := f.Seekable()
	if err != nil {
		return 0, err
	}
	if err := copyFile(f.ctx, temp, path); err != nil {
		return 0, f.Explain(err)
	}
	info, err := temp.Stat()
	if err != nil {
		return 0, f.wrap(err)
	}
	return info.Size(), nil
}

// SkipOnDevice says that the first size bytes of [File.Seekable] are no part of
// the image. A device keeps what it has there.
func (f *File) SkipOnDevice(size int64) { f.skip = size }

// Commit makes this one output appear.
func (f *File) Commit() error { return Commit(f) }
