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

// A loader reads features from a directory. It reads a feature only when the feature
// is named or included, so a broken feature does not stop images that do not use it.
type loader struct {
	dir    string
	names  []string // all features in dir, sorted
	loaded map[string]*feature
}

// newLoader lists the features in dir, but reads none of them.
func newLoader(dir string) (*loader, error) {
	entries, err := os.ReadDir(dir)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("%s: %w; --dir names the folder that holds the features", dir, pathErr.Err)
	}
	l := &loader{dir: dir, loaded: map[string]*feature{}}
	for _, e := range entries {
		if _, err := os.Lstat(filepath.Join(dir, e.Name(), infoFile)); err == nil {
			l.names = append(l.names, e.Name())
		}
	}
	return l, err
}

// checkExists returns an error with a hint if there is no feature of that name.
func (l *loader) checkExists(name string) error {
	if slices.Contains(l.names, name) {
		return nil
	}
	path := filepath.Join(l.dir, name)
	isPlainName := name != "" && !strings.ContainsAny(name, "/.")
	if info, err := os.Stat(path); err == nil && info.IsDir() && isPlainName {
		return fmt.Errorf("unknown feature %q: %s has no %s", name, path, infoFile)
	}
	hint := lexer.Suggest(name, l.names)
	if strings.Contains(name, ",") {
		hint = "; join features with -"
	}
	return fmt.Errorf("unknown feature %q in %s%s", lexer.Shorten(name), l.dir, hint)
}

// loadNamed loads the features in names, which [splitName] has taken from fullName.
func (l *loader) loadNamed(fullName string, names []string) (named []*feature, err error) {
	if len(names) == 0 {
		return nil, fmt.Errorf("%q names no feature", fullName)
	}
	for _, name := range names {
		if err := l.checkExists(name); err != nil {
			// The unsplit name may be that of a feature, such as a folder a-b.
			if l.checkExists(fullName) == nil {
				return nil, fmt.Errorf(`a name is split at "-" and before "_", `+
					"so the feature %q can only be included by another", fullName)
			}
			return nil, err
		}
		f, err := l.load(name)
		if err != nil {
			return nil, err
		}
		named = append(named, f)
	}
	return named, nil
}

// load reads a feature, and all features that it includes. An excluded feature must
// exist, but is not read.
func (l *loader) load(name string) (*feature, error) {
	if f := l.loaded[name]; f != nil {
		return f, nil
	}
	f := &feature{name: name, dir: filepath.Join(l.dir, name)}
	l.loaded[name] = f // Recording the feature first ends the recursion if the includes form a cycle.
	if err := f.readInfo(); err != nil {
		return nil, err
	}
	for _, e := range f.edges {
		if err := l.checkExists(e.to); err != nil {
			return nil, e.pos.Wrap(err)
		}
		if e.exclude {
			continue
		}
		if _, err := l.load(e.to); err != nil {
			return nil, err
		}
	}
	return f, nil
}

// misspeltFiles returns a warning for each file of the feature whose name looks like
// a typo of a known name.
func (f *feature) misspeltFiles() (warnings []error) {
	known := []string{
		"pkg.include", "pkg.exclude", "file.include", "file.include.stat", "file.exclude",
		"exec.early", "exec.config", "exec.late", "exec.post", "fstab", "fstab.mod",
	}
	entries, _ := os.ReadDir(f.dir) // A folder that cannot be listed gives no warnings.
	for _, e := range entries {
		meant := lexer.Misspelt(e.Name(), known...)
		isBackup := strings.HasSuffix(e.Name(), "~")
		if meant != "" && !isBackup {
			path := filepath.Join(f.dir, e.Name())
			warnings = append(warnings, fmt.Errorf("%s has no effect (did you mean %q?)", path, meant))
		}
	}
	return warnings
}
