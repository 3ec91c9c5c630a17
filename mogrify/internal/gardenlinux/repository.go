// Package gardenlinux gives scripts what they expect of the Garden Linux builder.
// A [Repository] is mounted at /builder, in the root or in the [HostEnv] of a
// script outside it. [RunArtifact] gives image and convert scripts their .build,
// [FitIncludes] copies file.include as the builder does, and [CleanUp] finishes the root.
package gardenlinux

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/sandbox"
)

// The folders in /builder that have a meaning.
const (
	BuildFolder   = ".build"
	featureFolder = "features"
	toolFolder    = "image.d"
)

// ExpectsBuilder reports whether a line's script expects what the builder gives it.
func ExpectsBuilder(a *lexer.Action) bool { return a.Get("surroundings") == "builder" }

// IsBuilderVariable reports whether NAME=VALUE is one that the builder sets.
func IsBuilderVariable(variable string) bool {
	return strings.HasPrefix(variable, "BUILDER_") || strings.HasPrefix(variable, "TEMPFS_SIZE=")
}

// A Repository is what scripts see at /builder. Its paths are absolute.
type Repository struct {
	Dir      string // "" if the stream has no repository
	Features string // "" if the features are in Dir/features
	Build    string // "" if .build is Dir/.build
}

// HostPath returns the host's path of a name below /builder.
func (r Repository) HostPath(name string) string {
	top, rest, _ := strings.Cut(name, "/")
	switch {
	case top == featureFolder && r.Features != "":
		return filepath.Join(r.Features, rest)
	case top == BuildFolder && r.Build != "":
		return filepath.Join(r.Build, rest)
	}
	return filepath.Join(r.Dir, name)
}

// BuilderPath returns the path below /builder of a file of the host, or "".
func (r Repository) BuilderPath(path string) string {
	if r.Dir == "" {
		return ""
	}
	for _, top := range []string{featureFolder, BuildFolder, "."} {
		if rel, err := filepath.Rel(r.HostPath(top), path); err == nil && filepath.IsLocal(rel) {
			return filepath.Join("/builder", top, rel)
		}
	}
	return ""
}

// visiblePath is [Repository.BuilderPath] for a program whose root is root. It is ""
// too if a link leads out of what is mounted.
func (r Repository) visiblePath(root, path string) string {
	if seen := r.BuilderPath(path); seen != "" && sandbox.Exists(root, seen) {
		return seen
	}
	return ""
}

// IsForOutputs reports whether a name below /builder is an fstab, an image script or
// a convert script, or a file that an editor keeps beside one. Those describe what is
// made of the root, and not the root itself.
func IsForOutputs(name string) bool {
	parts := strings.Split(name, "/")
	if len(parts) != 3 || parts[0] != featureFolder {
		return false
	}
	verb, _, _ := strings.Cut(strings.Trim(parts[2], ".#~"), ".")
	return verb == "image" || verb == "convert" || verb == "fstab"
}

// IsFollowed reports whether a link of that name below /builder stands for what it
// leads to. That holds at the top, for a feature, and for the files of a feature.
func IsFollowed(name string) bool {
	depth := strings.Count(name, "/")
	return depth == 0 || depth <= 2 && strings.HasPrefix(name, featureFolder+"/")
}

// mountPlain shows the repository, read-only, with the feature folder
// as "features" whatever it is called.
func (r Repository) mountPlain(at string) error {
	if r.Features == "" {
		return sandbox.BindReadOnly(r.Dir, at)
	}
	if err := sandbox.MirrorEntries(r.Dir, at, sandbox.BindReadOnly, false, featureFolder); err != nil {
		return err
	}
	return sandbox.Mirror(r.Features, filepath.Join(at, featureFolder), sandbox.BindReadOnly)
}

// mountAsBuilder shows the repository as the builder does: with its programs, and
// with the directory build as the one place to write to.
func (r Repository) mountAsBuilder(at, build string) error {
	if err := sandbox.MirrorEntries(r.Dir, at, sandbox.BindReadOnly, true, featureFolder, BuildFolder, toolFolder); err != nil {
		return err
	}
	err := sandbox.Mirror(r.HostPath(featureFolder), filepath.Join(at, featureFolder), sandbox.BindReadOnly)
	if errors.Is(err, fs.ErrNotExist) { // as when the lines are written by hand
		err = nil
	}
	err = errors.Join(err,
		sandbox.Mirror(build, filepath.Join(at, BuildFolder), sandbox.Bind),
		r.mountTools(filepath.Join(at, toolFolder)),
	)
	if err != nil {
		return err
	}
	return sandbox.Seal(at)
}

// mountTools shows this program under the names of the builder's. Those that a
// repository has in a folder of that name come first.
func (r Repository) mountTools(at string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	if err := os.Mkdir(at, 0o755); err != nil {
		return err
	}
	tools := map[string]string{"makedisk": self, "uuid_hash": self}
	own, _ := os.ReadDir(r.HostPath(toolFolder))
	for _, e := range own {
		tools[e.Name()] = r.HostPath(toolFolder + "/" + e.Name())
	}
	for name, path := range tools {
		if err := sandbox.Mirror(path, filepath.Join(at, name), sandbox.BindReadOnly); err != nil {
			return err
		}
	}
	return nil
}

// MountIn gives the root its /builder for the session, if there is a repository.
func (r Repository) MountIn(c *sandbox.ChrootSession, asBuilder bool) {
	switch {
	case r.Dir == "":
	case asBuilder:
		c.Mount("builder", func(at string) error {
			build, keep, err := r.openBuild(c.Sandbox)
			if err != nil {
				return err
			}
			c.Defer(keep)
			return r.mountAsBuilder(at, build)
		})
	default:
		c.Mount("builder", r.mountPlain)
	}
}

// Show returns the path at which programs in the root see a file of the host. That is
// below /builder if [Repository.MountIn] has put it there.
func (r Repository) Show(c *sandbox.ChrootSession, path string) string {
	if seen := r.visiblePath(c.Root, path); seen != "" {
		return seen
	}
	return c.Show(path)
}
