package outfile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"mogrify/emit/internal/host"
	"mogrify/emit/internal/sparse"
	"mogrify/transform/tempfile"
)

// Pending is an output that is written, and waits for the others.
type Pending interface {
	// Final reports whether Place cannot be undone.
	Final() bool
	// Place makes the output appear, and holds on to what it replaces.
	Place() error
	// Keep lets go of that.
	Keep() error
	// Discard gives up the output, unless it has been kept. It undoes Place.
	Discard()
}

// Commit makes all the outputs appear, or none but those that are final.
func Commit(outputs ...Pending) (err error) {
	for _, p := range outputs {
		defer p.Discard()
	}
	// A pipe is the likeliest to fail or to stall, and until then nothing shows.
	for _, final := range []bool{true, false} {
		for _, p := range outputs {
			if p.Final() != final {
				continue
			}
			if err := p.Place(); err != nil {
				return err
			}
		}
	}
	for _, p := range outputs {
		err = errors.Join(err, p.Keep())
	}
	return err
}

// A placement is what [File.Place] has done, and so what it takes to undo that.
type placement int

const (
	nothingToUndo placement = iota
	created
	renamedOver // the old file has the saved name
	copiedIn    // the old bytes, if there were any, are in the saved file
)

// Final implements [Pending].
func (f *File) Final() bool { return f.stream != nil }

// Place implements [Pending].
func (f *File) Place() error {
	if f.stream != nil {
		return f.wrap(f.pour())
	}
	err := f.temp.Close()
	if err == nil && !f.copyIn {
		err = f.rename()
		// It is a mount point, or another user's file in a directory such as /tmp.
		if f.old != nil && (errors.Is(err, unix.EBUSY) || errors.Is(err, fs.ErrPermission)) {
			f.copyIn, err = true, nil
		}
	}
	if err == nil && f.copyIn {
		err = f.overwrite()
	}
	return f.wrap(err)
}

func (f *File) rename() error {
	placed := created
	if f.old != nil {
		placed = f.saveOld()
	}
	if err := host.Rename(f.temp.Name(), f.target); err != nil {
		return err
	}
	f.placed = placed
	return nil
}

// saveOld gives the old file a second name, if the filesystem has hard links.
func (f *File) saveOld() placement {
	if !f.mayUnlink() {
		return nothingToUndo
	}
	saved := tempfile.NameBeside(f.target)
	if err := host.At(saved, func(e host.Entry) error { return host.At(f.target, e.Link) }); err != nil {
		return nothingToUndo
	}
	f.saved = saved
	return renamedOver
}

// mayUnlink reports whether another name for the old file could be removed again.
func (f *File) mayUnlink() bool {
	var dir, old unix.Stat_t
	if unix.Stat(parent(f.target), &dir) != nil || unix.Stat(f.target, &old) != nil {
		return false
	}
	user := uint32(os.Geteuid())
	return dir.Mode&unix.S_ISVTX == 0 || user == 0 || user == old.Uid || user == dir.Uid
}

// overwrite copies the finished bytes into the old file, once it has saved what
// that holds.
func (f *File) overwrite() error {
	if f.saved != "" {
		_ = host.Remove(f.saved)
		f.saved = ""
	}
	if f.old.Size() > 0 {
		backup, err := tempfile.Create()
		if err != nil {
			return err
		}
		f.saved = backup.Name()
		// A file that cannot be read is still written, as the shell's > would.
		if err := errors.Join(backup.Close(), replaceContent(f.ctx, f.saved, f.target)); err != nil && !errors.Is(err, fs.ErrPermission) {
			return err
		}
	}
	f.placed = copiedIn
	return replaceContent(f.ctx, f.target, f.temp.Name())
}

// replaceContent empties the file to, and fills it. It gets the same holes, and no others.
func replaceContent(ctx context.Context, to, from string) error {
	f, err := os.OpenFile(to, os.O_WRONLY|os.O_TRUNC, 0)
	if err != nil {
		return err
	}
	if from == os.DevNull {
		return f.Close()
	}
	return errors.Join(copyFile(ctx, f, from), f.Close())
}

func copyFile(ctx context.Context, to *os.File, from string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	return sparse.Copy(ctx, to, source)
}

// pour copies the spool, if there is one, to the stream.
func (f *File) pour() error {
	if temp := f.temp; temp != nil {
		start, err := f.prepareDevice()
		if err == nil {
			_, err = temp.Seek(start, io.SeekStart)
		}
		if err == nil {
			_, err = await(f.ctx, func() (int64, error) { return io.Copy(f.stream, temp) })
		}
		if err != nil {
			return err
		}
	}
	if f.opened == nil {
		return nil
	}
	if isDisk(f.opened) { // which reports a failure no sooner
		return errors.Join(f.opened.Sync(), f.opened.Close())
	}
	return f.opened.Close()
}

func isDisk(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode().Type() == fs.ModeDevice
}

// prepareDevice checks that the spool fits on a block device, and moves past
// what that keeps. It returns where in the spool to start.
func (f *File) prepareDevice() (int64, error) {
	device, ok := f.stream.(*os.File)
	if !ok || !isDisk(device) {
		return 0, nil
	}
	info, err := f.temp.Stat()
	if err != nil {
		return 0, err
	}
	at, _ := device.Seek(0, io.SeekCurrent)
	if end, _ := device.Seek(0, io.SeekEnd); end > 0 && end-at < info.Size() {
		return 0, fmt.Errorf("the image has %d bytes, and the device %d: %w", info.Size(), end-at, unix.ENOSPC)
	}
	_, err = device.Seek(at+f.skip, io.SeekStart)
	return f.skip, err
}

// Keep implements [Pending].
func (f *File) Keep() error {
	f.placed = nothingToUndo
	f.Discard()
	return nil
}

// Discard gives up the output, unless it has been committed.
func (f *File) Discard() {
	switch f.placed {
	case created:
		_ = host.Remove(f.target)
	case renamedOver:
		_ = host.Rename(f.saved, f.target)
	case copiedIn:
		_ = replaceContent(context.WithoutCancel(f.ctx), f.target, cmp.Or(f.saved, os.DevNull))
	case nothingToUndo:
	}
	if f.saved != "" {
		_ = host.Remove(f.saved)
	}
	if f.temp != nil {
		_ = f.temp.Close()
		_ = host.Remove(f.temp.Name())
	}
	if f.opened != nil {
		_ = f.opened.Close()
	}
	f.placed, f.saved, f.temp = nothingToUndo, "", nil
}
