// Package feature compiles Garden Linux feature folders to lines. [Select]
// closes a name such as kvm-gardener_prod over its includes and excludes, and
// [Set.Lines] turns the files of those features into a stream. It builds
// nothing: only a repository's get_* scripts and the fstab.mod scripts run.
package feature

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/sandbox"
)

// Options are the choices of [Select]. The repository is the folder that holds
// Dir, and its files give the defaults.
type Options struct {
	Dir       string // holds a folder for each feature; the default is "features"
	Arch      string // Debian's name; else the one in the name, or the host's
	Version   string // else the one in the name, or what get_version prints
	Suite     string // the default is the version
	Mirror    string // else what get_repo prints; with neither there is no bootstrap
	Keyring   string // else keyring.gpg, or Debian's own
	Timestamp string // seconds since 1970; else what get_timestamp prints
	Commit    string // else what get_commit prints

	// Worker is as in the package mogrify. It gives fstab.mod the repository at
	// /builder. Without it, that starts in the repository.
	Worker []string

	Warn   func(message string)
	Stderr io.Writer // takes what scripts say
}

// A Set is the features that a name selects.
type Set struct {
	options  Options
	folder   *folder
	named    []*feature
	ordered  []*feature            // dependencies first
	excluder map[*feature]*feature // of each feature that was taken out
}

// Select reads the features that name asks for, and those that they include.
// The name is features joined by "-", or by nothing before a "_", and may end
// in -ARCH or -ARCH-VERSION.
func Select(name string, o Options) (*Set, error) {
	names, arch, version := splitName(name)
	o.Dir = filepath.Clean(cmp.Or(o.Dir, "features"))
	o.Arch, o.Version = cmp.Or(o.Arch, arch, sandbox.HostArch()), cmp.Or(o.Version, version)
	if o.Warn == nil {
		o.Warn = func(string) {}
	}
	if debian := map[string]string{"x86_64": "amd64", "aarch64": "arm64"}[o.Arch]; debian != "" {
		return nil, fmt.Errorf("the architecture %s is called %s in Debian", o.Arch, debian)
	}
	if arch != "" && arch != o.Arch {
		o.Warn(fmt.Sprintf("the architecture is %s, as --arch says, and not the %s of %s", o.Arch, arch, name))
	}
	folder, err := openFolder(o.Dir)
	if err != nil {
		return nil, err
	}
	s := &Set{options: o, folder: folder, excluder: map[*feature]*feature{}}
	s.named, err = folder.loadNamed(name, names)
	if err != nil {
		return nil, err
	}
	if err := s.resolve(); err != nil {
		return nil, err
	}
	for _, f := range s.ordered {
		for _, warning := range append(f.warnings, f.checkFileNames()...) {
			o.Warn(warning.Error())
		}
	}
	switch platforms := s.ofKind(platform); len(platforms) {
	case 0:
		o.Warn(name + " has no platform; an image should have one")
	case 1:
	default:
		o.Warn(name + " has the platforms " + strings.Join(platforms, ", ") + "; an image should have one")
	}
	return s, nil
}

func splitName(name string) (features []string, arch, version string) {
	words := strings.Split(name, "-")
	if i := slices.IndexFunc(words, func(w string) bool { return w == "amd64" || w == "arm64" }); i > 0 {
		words, arch, version = words[:i], words[i], strings.Join(words[i+1:], "-")
	}
	base := strings.ReplaceAll(strings.Join(words, "-"), "_", "-_")
	return strings.FieldsFunc(base, func(r rune) bool { return r == '-' }), arch, version
}

// Features returns the names of the features in the order in which they run.
func (s *Set) Features() []string { return namesOf(s.ordered) }

func (s *Set) ofKind(k kind) []string {
	return namesOf(slices.DeleteFunc(slices.Clone(s.ordered), func(f *feature) bool { return f.kind != k }))
}

func namesOf(features []*feature) (names []string) {
	for _, f := range features {
		names = append(names, f.name)
	}
	return names
}

// having returns the paths of the file of that name in the features that have
// it, in their order. A broken link counts, so that it is reported.
func (s *Set) having(name string) (paths []string) {
	for _, f := range s.ordered {
		path := filepath.Join(f.dir, name)
		if _, err := os.Lstat(path); err == nil {
			paths = append(paths, path)
		}
	}
	return paths
}

// eachLine calls do with every line of the file of that name in every feature.
func (s *Set) eachLine(name string, do func(line string, pos lexer.Position) error) error {
	for _, path := range s.having(name) {
		text, err := lexer.ReadFile(path)
		if err != nil {
			return err
		}
		for number, line := range lexer.Lines(text) {
			pos := lexer.Position{File: path, Line: number}
			if err := do(line, pos); err != nil {
				return pos.Wrap(err)
			}
		}
	}
	return nil
}

// fields splits a line of a list at blanks, and ends it at a "#". A backslash
// protects either, and stays for the pattern that it is a part of.
func fields(line string) (words []string) {
	start := 0
	for i := 0; i <= len(line); i++ {
		switch {
		case i+1 < len(line) && line[i] == '\\':
			i++
		case i == len(line) || strings.IndexByte(" \t#", line[i]) >= 0:
			if start < i {
				words = append(words, line[start:i])
			}
			start = i + 1
			if i < len(line) && line[i] == '#' {
				return words
			}
		}
	}
	return words
}
