package outfile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"mogrify/emit/internal/host"
	"mogrify/emit/internal/sparse"
	"mogrify/transform/tempfile"
)

// Pending is an output that has been written, and waits for [Commit].
type Pending interface {
	// Final reports whether Place is impossible to undo.
	Final() bool
	// Place makes the output appear. It keeps a backup of whatever the output replaces.
	Place() error
	// Keep makes the result of Place permanent, and removes the backup.
	Keep() error
	// Discard undoes Place and removes the output. After Keep, it does nothing.
	Discard()
}

// A restorer is a [Pending] that can say why Discard did not put back what the output had replaced.
type restorer interface{ RestoreError() error }

// Commit makes all the outputs appear. If an output cannot be placed, Commit undoes the
// others, except for the final outputs, such as pipes, which cannot be undone. If an output has a method like
// [File.RestoreError], Commit adds its result to the error.
func Commit(outputs ...Pending) (err error) {
	for _, p := range outputs {
		defer func() {
			p.Discard()
			if r, ok := p.(restorer); ok && r.RestoreError() != nil {
				err = errors.Join(err, r.RestoreError())
			}
		}()
	}
	// The final outputs go first. A pipe is the most likely output to fail or to block, and
	// no other output should be visible while that can still happen.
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

// A placement records what [File.Place] has done, so that [File.Discard] can undo it.
type placement int

const (
	nothingToUndo placement = iota
	created                 // There was no old file.
	renamedOver             // The backup is a hard link to the old file.
	copiedIn                // The backup is a copy of the old file. An empty file has no backup.
)

// Final implements [Pending].
func (f *File) Final() bool { return f.stream != nil }

// Place implements [Pending].
func (f *File) Place() error {
	if f.stream != nil {
		return f.wrap(f.copyToStream())
	}
	err := f.temp.Close()
	if err == nil && !f.copyIn {
		err = f.rename()
		// A rename cannot replace a mount point, or another user's file in a sticky directory such as /tmp.
		if f.old != nil && (errors.Is(err, unix.EBUSY) || errors.Is(err, fs.ErrPermission)) {
			f.copyIn = true
			err = nil
		}
	}
	if err == nil && f.copyIn {
		err = f.overwrite()
	}
	return f.wrap(err)
}

// rename moves the temporary file to the target.
func (f *File) rename() error {
	placed := created
	if f.old != nil {
		placed = f.linkBackup()
	}
	if err := host.Rename(f.temp.Name(), f.target); err != nil {
		return err
	}
	f.placed = placed
	return nil
}

// linkBackup makes a hard link to the old file as its backup. If that is impossible, as on
// a filesystem without hard links, the rename that follows cannot be undone.
func (f *File) linkBackup() placement {
	if !f.mayUnlink() {
		return nothingToUndo
	}
	backup := tempfile.NameBeside(f.target)
	if err := host.At(backup, func(e host.Entry) error { return host.At(f.target, e.Link) }); err != nil {
		return nothingToUndo
	}
	f.backup = backup
	return renamedOver
}

// mayUnlink reports whether this user could remove a hard link to the old file again. In a
// sticky directory, only root and the owners of the file and of the directory can.
func (f *File) mayUnlink() bool {
	var dir, old unix.Stat_t
	if unix.Stat(parent(f.target), &dir) != nil || unix.Stat(f.target, &old) != nil {
		return false
	}
	user := uint32(os.Geteuid())
	return dir.Mode&unix.S_ISVTX == 0 || user == 0 || user == old.Uid || user == dir.Uid
}

// overwrite copies the old file to a backup, and then copies the finished bytes into the old file.
func (f *File) overwrite() error {
	// A failed rename may have left a hard link as the backup. Remove that link, because it would be
	// overwritten together with the old file.
	if f.backup != "" {
		_ = host.Remove(f.backup)
		f.backup = ""
	}
	placed := copiedIn
	if f.old.Size() > 0 {
		backup, err := tempfile.Create()
		if err != nil {
			return err
		}
		f.backup = backup.Name()
		err = errors.Join(backup.Close(), replaceContent(f.ctx, f.backup, f.target))
		if errors.Is(err, fs.ErrPermission) {
			// A file that the user cannot read is still overwritten, as it is by the shell's ">".
			placed = nothingToUndo
		} else if err != nil {
			return err
		}
	}
	f.placed = placed
	return replaceContent(f.ctx, f.target, f.temp.Name())
}

// replaceContent truncates the file dst, and copies the file src into it with exactly the same holes.
func replaceContent(ctx context.Context, dst, src string) error {
	f, err := os.OpenFile(dst, os.O_WRONLY|os.O_TRUNC, 0)
	if err != nil {
		return err
	}
	if src == os.DevNull { // Discard passes this name to restore an empty file.
		return f.Close()
	}
	return errors.Join(copyFile(ctx, f, src), f.Close())
}

// copyFile copies the file src into the empty file dst, with exactly the same holes.
func copyFile(ctx context.Context, dst *os.File, src string) error {
	source, err := os.Open(src)
	if err != nil {
		return err
	}
	defer source.Close()
	return sparse.Copy(ctx, dst, source)
}

// Keep implements [Pending].
// It forgets what Place has done, so that its call of Discard only removes the backup and the temporary file.
func (f *File) Keep() error {
	f.placed = nothingToUndo
	f.Discard()
	return nil
}

// Discard undoes [File.Place], unless [File.Keep] has been called. It then removes the
// temporary file and the backup, and closes the stream. If the old file cannot be restored, its
// backup stays, and [File.RestoreError] says where. Other errors are ignored, since the run has either
// failed already or has its outputs in place.
func (f *File) Discard() {
	var err error
	switch f.placed {
	case created:
		_ = host.Remove(f.target)
	case renamedOver:
		err = host.Rename(f.backup, f.target)
	case copiedIn:
		err = replaceContent(context.WithoutCancel(f.ctx), f.target, cmp.Or(f.backup, os.DevNull))
	case nothingToUndo:
	}
	if f.backup != "" && err != nil {
		f.restoreErr = fmt.Errorf("%s cannot be restored, and its old content is kept in %s: %w", f.target, f.backup, err)
	} else if f.backup != "" {
		_ = host.Remove(f.backup)
	}
	if f.temp != nil {
		_ = f.temp.Close()
		_ = host.Remove(f.temp.Name())
	}
	if f.streamFile != nil {
		_ = f.streamFile.Close()
	}
	f.placed = nothingToUndo
	f.backup = ""
	f.temp = nil
}

// RestoreError returns an error that names the backup, if [File.Discard] could not restore the old file.
func (f *File) RestoreError() error { return f.restoreErr }
