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

// Check returns an error if an output cannot be written, or overlaps another output or an
// input. Call it before any long work. An output may be a directory, and then overlaps
// everything below that directory.
func Check(outputs, inputs []string) error {
	var locations []location
	for _, name := range outputs {
		loc, err := locate(name)
		if err == nil && loc.info != nil && loc.info.Mode().IsRegular() && name != "-" && !loc.descriptor {
			err = checkWritable(name)
		}
		// The error for an empty name is not wrapped, because there is no name to add to it. An error
		// for "-" is ignored, because stdout is usable even if /dev/stdout cannot be resolved.
		if err != nil && name == "" {
			return err
		}
		if err != nil && name != "-" {
			return (&File{name: name}).wrap(err)
		}
		for _, other := range locations {
			switch {
			case loc.sameFile(&other) && name == other.name:
				return fmt.Errorf("%s is named twice as an output", name)
			case loc.sameFile(&other):
				return fmt.Errorf("%s is named twice as an output, also as %s", other.name, name)
			case loc.contains(&other):
				return fmt.Errorf("the output %s lies in the output %s", other.name, name)
			case other.contains(&loc):
				return fmt.Errorf("the output %s lies in the output %s", name, other.name)
			}
		}
		locations = append(locations, loc)
	}
	for _, name := range inputs {
		if err := checkInput(name, locations); err != nil {
			return err
		}
	}
	return nil
}

// checkInput returns an error if writing the outputs would destroy the input with that name.
func checkInput(name string, outputs []location) error {
	in, err := locate(name)
	if err != nil || in.info == nil || !in.info.Mode().IsRegular() && !in.info.IsDir() {
		return nil //nolint:nilerr // Only an existing file or directory can be destroyed.
	}
	for _, out := range outputs {
		if out.sameFile(&in) {
			return fmt.Errorf("%s is an input, and is not written over", out.name)
		}
		if out.contains(&in) {
			return fmt.Errorf("%s is not replaced, since it holds the input %s", out.name, name)
		}
	}
	return nil
}

// A location is the file that the name of an input or output resolves to.
type location struct {
	name       string
	path       string      // absolute, with symbolic links resolved
	info       fs.FileInfo // nil if the file does not exist yet
	descriptor bool        // The name refers to an open file, as /dev/fd/3 does.
}

// locate resolves a name. The file need not exist, but its directory must.
func locate(name string) (location, error) {
	loc := location{name: name}
	if name == "" {
		return loc, errors.New("the name of an output is empty")
	}
	if name == "-" {
		name = "/dev/stdout"
	}
	loc.info, _ = os.Stat(name) // A file that cannot be examined counts as missing.
	end, err := followLinks(name)
	if err != nil {
		return loc, err
	}
	dir, err := realPath(parent(end))
	loc.path = filepath.Join(dir, filepath.Base(end))
	loc.descriptor = isDescriptor(loc.path)
	// The last component may still be a link, since followLinks stops at a trailing slash or a descriptor.
	if loc.info != nil && (loc.info.IsDir() || loc.descriptor) {
		resolved, _ := filepath.EvalSymlinks(loc.path) // This fails for a pipe or a removed file.
		loc.path = cmp.Or(resolved, loc.path)
	}
	return loc, err
}

// sameFile reports whether writing to one location would overwrite the other. That is never
// so for a character device such as /dev/null.
func (loc *location) sameFile(other *location) bool {
	if loc.info != nil && loc.info.Mode()&fs.ModeCharDevice != 0 {
		return false
	}
	return loc.path == other.path || loc.info != nil && other.info != nil && os.SameFile(loc.info, other.info)
}

// contains reports whether other lies below the directory loc.
func (loc *location) contains(other *location) bool {
	return strings.HasPrefix(other.path, loc.path+"/")
}
