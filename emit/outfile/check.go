package outfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// A place is where a name leads.
type place struct {
	name string
	path string      // absolute, with no link in it
	info fs.FileInfo // nil if nothing is there yet
}

func locate(name string) (p place, err error) {
	p.name = name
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
	dir, err := filepath.EvalSymlinks(parent(end))
	if err == nil && !filepath.IsAbs(dir) {
		var here string
		if here, err = os.Getwd(); err == nil {
			here, err = filepath.EvalSymlinks(here)
		}
		dir = filepath.Join(here, dir)
	}
	p.path = filepath.Join(dir, filepath.Base(end))
	if real, linkErr := filepath.EvalSymlinks(p.path); linkErr == nil && p.info != nil && p.info.IsDir() {
		p.path = real
	}
	return p, err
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
		if err == nil && p.info != nil && p.info.Mode().IsRegular() && name != "-" && !isDescriptor(p.path) {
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
