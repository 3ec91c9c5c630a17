package directory

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"mogrify/emit/internal/host"
	"mogrify/transform/tempfile"
)

// Staged is a directory that is written, but may not have its name yet.
type Staged struct {
	target  string
	temp    string // "" if the target is filled in place, or all is done
	old     string // where the directory that was replaced waits to be removed
	placed  bool
	inPlace bool
	replace bool // the target has files in it
}

// Check reports whether the directory may be written. One that has files in it
// is refused, unless replace is set.
func Check(target string, replace bool) error {
	_, err := inspect(target, replace)
	return err
}

func inspect(name string, replace bool) (*Staged, error) {
	if err := host.Check(); err != nil {
		return nil, err
	}
	target, err := filepath.Abs(name)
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
	case holdsWorkingDirectory(target):
		return nil, fmt.Errorf("%s is not replaced, since it holds the working directory", name)
	}
	s.replace = true
	return s, refuseMounts(target)
}

func holdsWorkingDirectory(dir string) bool {
	here, _ := os.Getwd()
	here, _ = filepath.EvalSymlinks(here)
	rel, err := filepath.Rel(dir, here)
	return err == nil && filepath.IsLocal(rel)
}

// Stage has fill write into an empty directory beside the target.
func Stage(target string, replace bool, fill func(dir string) error) (*Staged, error) {
	s, err := inspect(target, replace)
	if err != nil {
		return nil, err
	}
	// An empty directory that cannot be renamed over is filled where it is.
	_, absent := os.Stat(s.target)
	empty := absent == nil && !s.replace
	s.inPlace = empty && (holdsWorkingDirectory(s.target) || refuseMounts(s.target) != nil)
	if !s.inPlace {
		s.temp = tempfile.NameBeside(s.target)
		err := host.At(s.temp, host.Entry.Mkdir)
		if err != nil && !empty {
			return nil, fmt.Errorf("cannot write %s: %w", target, err)
		}
		if err != nil {
			s.inPlace, s.temp = true, ""
		}
	}
	if err := fill(s.Path()); err != nil {
		s.Discard()
		return nil, err
	}
	return s, nil
}

// Path returns where the directory is until it is placed.
func (s *Staged) Path() string { return cmp.Or(s.temp, s.target) }

// Final implements [outfile.Pending].
func (s *Staged) Final() bool { return false }

// Place gives the directory its name.
func (s *Staged) Place() error {
	if s.replace {
		old := tempfile.NameBeside(s.target)
		if err := rename(s.target, old); err != nil {
			return err
		}
		s.old = old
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
	old := s.old
	*s = Staged{}
	if old == "" {
		return nil
	}
	return removeAll(old)
}

// Discard removes what was written, and puts the old directory back.
func (s *Staged) Discard() {
	if s.inPlace {
		entries, _ := os.ReadDir(s.target)
		for _, e := range entries {
			_ = removeAll(filepath.Join(s.target, e.Name()))
		}
	} else if s.placed {
		_ = rename(s.target, s.temp)
	}
	if s.old != "" {
		_ = rename(s.old, s.target)
	}
	if s.temp != "" {
		_ = removeAll(s.temp)
	}
	*s = Staged{}
}
