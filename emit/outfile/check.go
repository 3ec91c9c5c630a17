package outfile

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// A place is where a name leads.
type place struct {
	name       string
	path       string      // absolute, with no link in it
	info       fs.FileInfo // nil if nothing is there yet
	descriptor bool        // the name stands for a file that is open already
}

func locate(name string) (place, error) {
	p := place{name: name}
	if name == "" {
		return p, errors.New("the name of an output is empty")
	}
	if name == "-" {
		name = "/dev/stdout"
	}
	p.info, _ = os.Stat(name)
	end, err := followLinks(name)
	if err != nil {
		return p, err
	}
	dir, err := realPath(parent(end))
	p.path = filepath.Join(dir, filepath.Base(end))
	p.descriptor = isDescriptor(p.path)
	if p.info != nil && (p.info.IsDir() || p.descriptor) {
		resolved, _ := filepath.EvalSymlinks(p.path) // a pipe or a removed file has no other path
		p.path = cmp.Or(resolved, p.path)
	}
	return p, err
}

// realPath returns an absolute path with no link in it.
func realPath(path string) (string, error) {
	path, err := filepath.EvalSymlinks(path)
	if err != nil || filepath.IsAbs(path) {
		return path, err
	}
	here, err := os.Getwd()
	if err == nil {
		here, err = filepath.EvalSymlinks(here)
	}
	return filepath.Join(here, path), err
}

// same reports whether writing to one would spoil the other.
func (p *place) same(other *place) bool {
	if p.info != nil && p.info.Mode()&fs.ModeCharDevice != 0 { // such as /dev/null
		return false
	}
	return p.path == other.path || p.info != nil && other.info != nil && os.SameFile(p.info, other.info)
}

func (p *place) holds(other *place) bool { return strings.HasPrefix(other.path, p.path+"/") }

// Check reports, before any long work, an output that cannot be written or that
// overlaps another output or an input. An output may be a directory, and then
// stands for all that is in it.
func Check(outputs, inputs []string) error {
	var places []place
	for _, name := range outputs {
		p, err := locate(name)
		if err == nil && p.info != nil && p.info.Mode().IsRegular() && name != "-" && !p.descriptor {
			err = mayWrite(name)
		}
		if err != nil && name == "" {
			return err
		} else if err != nil && name != "-" {
			return (&File{name: name}).wrap(err)
		}
		for _, other := range places {
			switch {
			case p.same(&other) && name == other.name:
				return fmt.Errorf("%s is named twice as an output", name)
			case p.same(&other):
				return fmt.Errorf("%s is named twice as an output, also as %s", other.name, name)
			case p.holds(&other):
				return fmt.Errorf("the output %s lies in the output %s", other.name, name)
			case other.holds(&p):
				return fmt.Errorf("the output %s lies in the output %s", name, other.name)
			}
		}
		places = append(places, p)
	}
	for _, name := range inputs {
		if err := checkInput(name, places); err != nil {
			return err
		}
	}
	return nil
}

func checkInput(name string, outputs []place) error {
	in, err := locate(name)
	if err != nil || in.info == nil || !in.info.Mode().IsRegular() && !in.info.IsDir() {
		return nil //nolint:nilerr // there is nothing to lose
	}
	for _, out := range outputs {
		if out.same(&in) {
			return fmt.Errorf("%s is an input, and is not written over", out.name)
		}
		if out.holds(&in) {
			return fmt.Errorf("%s is not replaced, since it holds the input %s", out.name, name)
		}
	}
	return nil
}
