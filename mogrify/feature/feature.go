// Package feature compiles the feature folders of Garden Linux to lines. A name
// such as kvm-gardener_prod and a directory of features go in. A stream that
// describes the packages, files, scripts and partitions of the image comes out.
//
// Start reading at [Select], which follows includes and excludes to find the
// features that a name stands for. [Set.Lines] then turns the files of those
// features into lines. The package builds no image. It runs only the code that
// decides what the lines say: the repository's get_* scripts and build.config,
// the fstab.mod scripts, and the shell expansions in package lists.
//
// In these comments, "the builder" is Garden Linux's own build tool, whose
// behaviour this package follows.
package feature

import (
	"cmp"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"mogrify/mogrify/internal/sandbox"
)

// Options are the options of [Select]. The parent of Dir is called the repository.
// Most defaults come from files in the repository.
type Options struct {
	// Dir holds a folder for each feature. The default is "features".
	Dir string
	// Arch is Debian's name for the architecture. The default is the architecture
	// in the name given to [Select], or else the host's.
	Arch string
	// Version defaults to the version in the name, or else to what get_version prints.
	Version string
	// Suite is the Debian suite to bootstrap. The default is the version.
	Suite string
	// Mirror defaults to what get_repo prints. Without a mirror, nothing is bootstrapped.
	Mirror string
	// Keyring defaults to the repository's keyring.gpg, or else to Debian's keyring.
	Keyring string
	// Timestamp is in seconds since 1970. The default is what get_timestamp prints.
	Timestamp string
	// Commit defaults to what get_commit prints.
	Commit string

	// Worker is the command that starts a worker process, as in the package mogrify.
	// With a worker, an fstab.mod script sees the repository at /builder. Without a
	// worker, the script only gets the repository as its working directory.
	Worker []string

	// Warn receives warnings. It may be nil.
	Warn func(message string)
	// Stderr receives the standard error of scripts.
	Stderr io.Writer
}

// A Set is the features that a name selects.
type Set struct {
	options    Options
	loader     *loader
	named      []*feature            // the features that the name lists
	ordered    []*feature            // all selected features, dependencies first
	excludedBy map[*feature]*feature // from an excluded feature to the feature that excluded it
}

// Select reads the features that name lists, and all features that they include.
// The name is a list of features joined by "-". The "-" may be left out before a
// "_". The name may end in -ARCH or -ARCH-VERSION.
func Select(name string, o Options) (*Set, error) {
	names, arch, version := splitName(name)
	o.Dir = filepath.Clean(cmp.Or(o.Dir, "features"))
	o.Arch = cmp.Or(o.Arch, arch, sandbox.HostArch())
	o.Version = cmp.Or(o.Version, version)
	if o.Warn == nil {
		o.Warn = func(string) {}
	}
	debianNames := map[string]string{"x86_64": "amd64", "aarch64": "arm64"}
	if debianName := debianNames[o.Arch]; debianName != "" {
		return nil, fmt.Errorf("the architecture %s is called %s in Debian", o.Arch, debianName)
	}
	if arch != "" && arch != o.Arch {
		o.Warn(fmt.Sprintf("the architecture is %s, as --arch says, and not the %s of %s", o.Arch, arch, name))
	}

	loader, err := newLoader(o.Dir)
	if err != nil {
		return nil, err
	}
	s := &Set{options: o, loader: loader, excludedBy: map[*feature]*feature{}}
	s.named, err = loader.loadNamed(name, names)
	if err != nil {
		return nil, err
	}
	if err := s.resolve(); err != nil {
		return nil, err
	}

	for _, f := range s.ordered {
		for _, warning := range append(f.warnings, f.misspeltFiles()...) {
			o.Warn(warning.Error())
		}
	}
	platforms := s.namesOfKind(platform)
	if len(platforms) == 0 {
		o.Warn(name + " has no platform; an image should have one")
	} else if len(platforms) > 1 {
		o.Warn(name + " has the platforms " + strings.Join(platforms, ", ") + "; an image should have one")
	}
	return s, nil
}

// Features returns the names of the features in the order in which they run.
func (s *Set) Features() (names []string) {
	for _, f := range s.ordered {
		names = append(names, f.name)
	}
	return names
}

// namesOfKind is like [Set.Features], but returns only the features of kind k.
func (s *Set) namesOfKind(k kind) (names []string) {
	for _, f := range s.ordered {
		if f.kind == k {
			names = append(names, f.name)
		}
	}
	return names
}
