package directory

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"mogrify/emit/internal/host"
	"mogrify/transform/hostpath"
	"mogrify/transform/tempfile"
)

// Staged is a directory that has been written, usually under a temporary name. It implements
// [outfile.Pending], so it can appear together with the other outputs of a run.
type Staged struct {
	target  string // absolute, with symbolic links resolved if it exists
	temp    string // "" if inPlace is set, and after Keep or Discard
	backup  string // where the replaced directory waits to be removed
	placed  bool   // Place has succeeded.
	inPlace bool   // The target is an empty directory that is filled directly.
	replace bool   // The target exists and is not empty.

	restoreErr error // why Discard could not put the replaced directory back
}

// Check returns an error if [Stage] would refuse the target. A directory that is not empty
// is refused unless replace is set.
func Check(target string, replace bool) error {
	_, err := newStaged(target, replace)
	return err
}

// newStaged resolves and checks the target. It changes nothing on disk.
func newStaged(name string, replace bool) (*Staged, error) {
	// If a library such as fakeroot's is loaded, this process must be able to call through it.
	if err := host.Check(); err != nil {
		return nil, err
	}
	target, err := hostpath.Abs(name)
	if err != nil {
		return nil, err
	}
	if resolved, err := filepath.EvalSymlinks(target); err == nil {
		target = resolved
	} else if _, err := os.Readlink(target); err == nil {
		return nil, fmt.Errorf("%s is a symbolic link to nothing", name)
	}
	s := &Staged{target: target}
	entries, err := os.ReadDir(target)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return s, nil
	case err != nil:
		return nil, err
	case len(entries) == 0:
		return s, nil
	case !replace:
		return nil, fmt.Errorf("%s has files in it; give --replace to delete them", name)
	case containsWorkingDirectory(target):
		return nil, fmt.Errorf("%s is not replaced, since it holds the working directory", name)
	}
	s.replace = true
	return s, checkNoMounts(target)
}

// containsWorkingDirectory reports whether the working directory is dir or lies below dir, which must be
// absolute. If the working directory cannot be found, Rel fails and the answer is false.
func containsWorkingDirectory(dir string) bool {
	cwd, _ := os.Getwd()
	cwd, _ = filepath.EvalSymlinks(cwd)
	rel, err := filepath.Rel(dir, cwd)
	return err == nil && filepath.IsLocal(rel)
}

// Stage creates an empty directory beside the target, and calls the function write to fill that directory.
//
// A target that is an empty directory is filled in place if renaming over it is not an option:
// if it is the working directory or a mount point, or if nothing can be created beside it.
func Stage(target string, replace bool, write func(dir string) error) (*Staged, error) {
	s, err := newStaged(target, replace)
	if err != nil {
		return nil, err
	}
	_, statErr := os.Stat(s.target)
	isEmptyDir := statErr == nil && !s.replace
	s.inPlace = isEmptyDir && (containsWorkingDirectory(s.target) || checkNoMounts(s.target) != nil)
	if !s.inPlace {
		s.temp = tempfile.NameBeside(s.target)
		err := host.At(s.temp, host.Entry.Mkdir) // This creates the directory s.temp.
		if err != nil && !isEmptyDir {
			return nil, fmt.Errorf("cannot write %s: %w", target, err)
		}
		if err != nil {
			s.inPlace = true
			s.temp = ""
		}
	}
	if err := write(s.Path()); err != nil {
		s.Discard()
		return nil, err
	}
	return s, nil
}

// Path returns the path of the new directory before [Staged.Place] is called.
func (s *Staged) Path() string { return cmp.Or(s.temp, s.target) }

// Final implements [outfile.Pending]. It is false, since [Staged.Discard] can undo [Staged.Place].
func (s *Staged) Final() bool { return false }

// Place renames the new directory to the target. If the target has files in it, Place first moves the
// target aside. A target that was filled in place needs no renaming.
func (s *Staged) Place() error {
	if s.replace {
		backup := tempfile.NameBeside(s.target)
		if err := rename(s.target, backup); err != nil {
			return err
		}
		s.backup = backup
	}
	if !s.inPlace {
		if err := rename(s.temp, s.target); err != nil {
			return err
		}
	}
	s.placed = true
	return nil
}

// Keep removes the directory that was replaced.
func (s *Staged) Keep() error {
	backup := s.backup
	*s = Staged{} // A later Discard then does nothing.
	if backup == "" {
		return nil
	}
	return removeAll(backup)
}

// Discard removes what was written, and puts the old directory back. If that fails, the old directory keeps a
// temporary name, and [Staged.RestoreError] says which. Other errors are ignored.
func (s *Staged) Discard() {
	if s.inPlace {
		entries, _ := os.ReadDir(s.target)
		for _, e := range entries {
			_ = removeAll(filepath.Join(s.target, e.Name()))
		}
	} else if s.placed {
		_ = rename(s.target, s.temp)
	}
	if s.backup != "" {
		if err := host.Rename(s.backup, s.target); err != nil {
			s.restoreErr = fmt.Errorf("%s cannot be restored, and its old files are kept in %s: %w",
				s.target, s.backup, err)
		}
	}
	if s.temp != "" {
		_ = removeAll(s.temp)
	}
	*s = Staged{restoreErr: s.restoreErr}
}

// RestoreError returns an error that names the backup, if [Staged.Discard] could not put the old directory back.
func (s *Staged) RestoreError() error { return s.restoreErr }

// rename renames a file or a directory. Its error names the destination.
func rename(from, to string) error {
	if err := host.Rename(from, to); err != nil {
		return fmt.Errorf("cannot write %s: %w", to, err)
	}
	return nil
}
