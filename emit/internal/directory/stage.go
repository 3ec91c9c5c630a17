package directory

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"mogrify/emit/outfile"
	"mogrify/transform/tree"
)

// Staged is a directory that is written, but may not have its name yet.
type Staged struct {
	target  string
	temp    string // "" if the target was filled in place, or all is done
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

// Stage writes root beside the target. It calls lose for what the user or the
// filesystem cannot make.
func Stage(ctx context.Context, target string, replace bool, root *tree.Node, lose func(n *tree.Node, what string)) (*Staged, error) {
	s, err := inspect(target, replace)
	if err != nil {
		return nil, err
	}
	// An empty directory that cannot be renamed over is filled where it is.
	_, absent := os.Stat(s.target)
	empty := absent == nil && !s.replace
	if s.inPlace = empty && (holdsWorkingDirectory(s.target) || refuseMounts(s.target) != nil); !s.inPlace {
		s.temp = outfile.TempName(s.target)
		if err := os.Mkdir(s.temp, 0o700); err != nil && !empty {
			return nil, fmt.Errorf("cannot write %s: %w", target, errors.Unwrap(err))
		} else if err != nil {
			s.inPlace, s.temp = true, ""
		}
	}
	dir := s.temp
	if s.inPlace {
		dir = s.target
	}
	if err := newWriter(dir, lose).fill(ctx, root); err != nil {
		s.Discard()
		return nil, err
	}
	return s, nil
}

// Commit gives the directory its name.
func (s *Staged) Commit() error {
	defer s.Discard()
	if s.inPlace {
		s.inPlace = false
		return nil
	}
	if !s.replace {
		return rename(s.temp, s.target)
	}
	old := outfile.TempName(s.target)
	if err := rename(s.target, old); err != nil {
		return err
	}
	if err := rename(s.temp, s.target); err != nil {
		return errors.Join(err, rename(old, s.target))
	}
	return removeAll(old)
}

// Discard removes what was written, unless it has been committed.
func (s *Staged) Discard() {
	if s.temp != "" {
		_ = removeAll(s.temp)
	} else if s.inPlace {
		entries, _ := os.ReadDir(s.target)
		for _, e := range entries {
			_ = removeAll(filepath.Join(s.target, e.Name()))
		}
	}
	s.temp, s.inPlace = "", false
}
