// Package outfile writes the output files of a run completely or not at all. Names and
// bytes go in, and files that appear together come out. [Check] rejects outputs that
// overlap, [Create] opens each output, and [Commit] makes them all appear. Start reading
// at [Create].
//
// There are three ways to write an output:
//
//   - Normally the bytes go to a temporary file, which is renamed to the output's name.
//   - The finished bytes are copied into the existing file if a rename is impossible, if
//     it would change who has access, or if the caller may hold the existing file open.
//   - Standard output, a pipe, a device and most inherited descriptors (/dev/fd/N) are
//     streams. They are written in place, which cannot be undone.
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
	name string   // as the caller gave it
	temp *os.File // receives the bytes; nil while they go straight to stream

	// These fields are for an output that is a regular file.
	target string      // name, after following symbolic links
	old    fs.FileInfo // of the existing target; nil if there is none
	copyIn bool        // Place copies temp into the existing target instead of renaming it.
	placed placement   // what Place has done, and Discard must undo
	backup string      // the path that keeps the old target until Keep or Discard; may be ""

	restoreErr error // why Discard could not restore the old target

	// These fields are for any other output.
	stream     io.Writer
	streamFile *os.File // the same as stream, if this package opened it and must close it
	skip       int64    // the size given to SkipOnDevice
}

// Create opens the output with that name. The name "-" stands for stdout. If name is a
// symbolic link, the output is the file that the link leads to. Cancelling ctx ends any
// wait to open or write a pipe.
func Create(ctx context.Context, name string, stdout io.Writer) (*File, error) {
	f := &File{ctx: ctx, name: name}
	return f, f.wrap(f.open(stdout))
}

// open decides whether the output is a stream or a regular file, and opens it.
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
	f.old, _ = os.Stat(target) // A target that cannot be examined counts as missing.
	fd, isOwn := ownDescriptor(target)
	switch {
	case isOwn && !isReadBack(fd):
		f.streamFile, err = dupInherited(fd, f.name)
	case f.old != nil && !f.old.Mode().IsRegular():
		// Opening a FIFO blocks until the FIFO has a reader.
		f.streamFile, err = callOrCancel(f.ctx, func() (*os.File, error) { return os.OpenFile(target, os.O_WRONLY, 0) })
	default:
		f.target = target
		return f.openTemp()
	}
	f.stream = f.streamFile
	return err
}

// openTemp creates the temporary file for a regular output. It also decides whether that file will be
// renamed, or copied into the existing target.
func (f *File) openTemp() (err error) {
	mode := fs.FileMode(0o666)
	if f.old != nil {
		if err := checkWritable(f.target); err != nil {
			return err
		}
		// If the file is empty, the caller has probably just made it, as mktemp does, and may hold it open.
		f.copyIn = f.old.Size() == 0 || isDescriptor(f.target)
		mode = 0o600 // The file is private until inheritAccess gives it the old file's mode.
	}
	f.temp, err = os.OpenFile(tempfile.NameBeside(f.target), os.O_RDWR|os.O_CREATE|os.O_EXCL, mode)
	if err != nil && f.old != nil { // The old file may be writable although its directory is not.
		f.copyIn = true
		f.temp, err = tempfile.Create()
	}
	if err == nil && !f.copyIn {
		f.copyIn = !f.inheritAccess()
	}
	return err
}

// checkWritable fails if a file is write-protected, even though a rename could replace the file.
func checkWritable(path string) error {
	if err := unix.Access(path, unix.W_OK); errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EROFS) {
		return err
	}
	return nil
}

// callOrCancel returns the result of a call that may block forever. If ctx is cancelled
// first, callOrCancel returns the cause, and leaves the call running in its goroutine.
func callOrCancel[T any](ctx context.Context, call func() (T, error)) (zero T, _ error) {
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
		return zero, context.Cause(ctx)
	}
}

// TempName returns an unused name in the directory of path.
func TempName(path string) string { return tempfile.NameBeside(path) }

// wrap returns an error that names the output instead of the temporary file. It keeps nil as nil.
func (f *File) wrap(err error) error {
	if err == nil {
		return nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
		// Say so if the error concerns a temporary file in TMPDIR. Unlike a temporary file beside the
		// output, such a file has a name that does not start with a dot.
		if name := filepath.Base(pathErr.Path); tempfile.Is(name) && name[0] != '.' {
			err = fmt.Errorf("its copy in TMPDIR: %w", err)
		}
	}
	if f.name == "-" {
		return fmt.Errorf("cannot write to standard output: %w", err)
	}
	return fmt.Errorf("cannot write %s: %w", f.name, err)
}

// Explain replaces the name of the temporary file in err with the name of the output.
// It returns any other error unchanged.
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
		n, err = callOrCancel(f.ctx, func() (int, error) { return f.stream.Write(p) })
	}
	return n, f.wrap(err)
}

// Seekable returns a regular file that has a name and is empty at first, for a writer
// that needs to seek. If the output is a stream, the file is a temporary one, which is
// copied to the stream when the output is committed.
func (f *File) Seekable() (*os.File, error) {
	if f.temp != nil {
		return f.temp, nil
	}
	var err error
	f.temp, err = tempfile.Create()
	return f.temp, f.wrap(err)
}

// CopyFrom makes the output a copy of the file at path. The copy has exactly the holes of
// the original, because a flashing tool does not write the ranges that are holes.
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

// SkipOnDevice says that the first size bytes of [File.Seekable] are not part of the
// image. If the output is a block device, those bytes of the device are not overwritten.
func (f *File) SkipOnDevice(size int64) { f.skip = size }

// Commit makes this one output appear.
func (f *File) Commit() error { return Commit(f) }
