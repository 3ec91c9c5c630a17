package feature

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/lexer"
)

// A folder is a directory of features. Each is read when it is first named, so
// a fault in one does not stop the images that do without it.
type folder struct {
	dir    string
	names  []string // of all features, sorted
	loaded map[string]*feature
}

func openFolder(dir string) (*folder, error) {
	entries, err := os.ReadDir(dir)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("%s: %w; --dir names the folder that holds the features", dir, pathErr.Err)
	}
	d := &folder{dir: dir, loaded: map[string]*feature{}}
	for _, e := range entries {
		if _, err := os.Lstat(filepath.Join(dir, e.Name(), infoFile)); err == nil {
			d.names = append(d.names, e.Name())
		}
	}
	return d, err
}

func (d *folder) check(name string) error {
	if slices.Contains(d.names, name) {
		return nil
	}
	if info, err := os.Stat(filepath.Join(d.dir, name)); err == nil && info.IsDir() && name != "" && !strings.ContainsAny(name, "/.") {
		return fmt.Errorf("unknown feature %q: %s has no %s", name, filepath.Join(d.dir, name), infoFile)
	}
	hint := lexer.Suggest(name, d.names)
	if strings.Contains(name, ",") {
		hint = "; join features with -"
	}
	return fmt.Errorf("unknown feature %q in %s%s", lexer.Shorten(name), d.dir, hint)
}

// checkFileNames returns a warning for each file whose name is nearly known.
func (f *feature) checkFileNames() (warnings []error) {
	entries, _ := os.ReadDir(f.dir)
	for _, e := range entries {
		meant := lexer.Misspelt(e.Name(), "pkg.include", "pkg.exclude", "file.include", "file.include.stat", "file.exclude",
			"exec.early", "exec.config", "exec.late", "exec.post", "fstab", "fstab.mod")
		if meant != "" && !strings.HasSuffix(e.Name(), "~") {
			warnings = append(warnings, fmt.Errorf("%s has no effect (did you mean %q?)", filepath.Join(f.dir, e.Name()), meant))
		}
	}
	return warnings
}

// loadNamed loads the features that the name whole was split into.
func (d *folder) loadNamed(whole string, names []string) (named []*feature, err error) {
	if len(names) == 0 {
		return nil, fmt.Errorf("%q names no feature", whole)
	}
	for _, name := range names {
		if err := d.check(name); err != nil && d.check(whole) == nil {
			return nil, fmt.Errorf(`a name is split at "-" and before "_", so the feature %q can only be included by another`, whole)
		} else if err != nil {
			return nil, err
		}
		f, err := d.load(name)
		if err != nil {
			return nil, err
		}
		named = append(named, f)
	}
	return named, nil
}

// load reads a feature, and all that it includes.
func (d *folder) load(name string) (*feature, error) {
	if f := d.loaded[name]; f != nil {
		return f, nil
	}
	f := &feature{name: name, dir: filepath.Join(d.dir, name)}
	d.loaded[name] = f
	if err := f.readInfo(); err != nil {
		return nil, err
	}
	for _, e := range f.edges {
		if err := d.check(e.to); err != nil {
			return nil, e.pos.Wrap(err)
		}
		if e.exclude {
			continue
		}
		if _, err := d.load(e.to); err != nil {
			return nil, err
		}
	}
	return f, nil
}
