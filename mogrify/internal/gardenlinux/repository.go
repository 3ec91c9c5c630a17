// Package gardenlinux gives scripts the environment that they expect from the Garden Linux
// builder, the tool that they were written for. It takes a repository of features and a
// sandbox, and sets up the mounts, variables and files that the builder's container has.
//
// Start reading at [Repository], which is mounted at /builder. [Repository.MountIn] mounts it
// for a script in the root, and a [HostEnv] mounts it for a script outside the root.
// [RunArtifact] gives image and convert scripts their .build directory. Two more steps of
// the builder work on the tree: [MergeIncludes] merges file.include, and [CleanUp] finishes the root.
package gardenlinux

import (
	"path/filepath"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/sandbox"
)

// These folders in /builder have a special meaning.
const (
	BuildFolder   = ".build"   // the artifacts, and whatever else scripts write
	featureFolder = "features" // one directory for each feature
	toolFolder    = "image.d"  // the builder's helper programs
)

// ExpectsBuilder reports whether a line's script expects the builder's environment.
func ExpectsBuilder(a *lexer.Action) bool { return a.Get("surroundings") == "builder" }

// IsBuilderVariable reports whether NAME=VALUE is a variable that the builder sets.
func IsBuilderVariable(variable string) bool {
	return strings.HasPrefix(variable, "BUILDER_") || strings.HasPrefix(variable, "TEMPFS_SIZE=")
}

// A Repository is what scripts see at /builder. Its paths are absolute.
type Repository struct {
	Dir      string // the top directory of the repository; "" if the stream has no repository
	Features string // the directory of the features; "" if they are in Dir/features
	Build    string // the directory that appears as .build; "" if it is Dir/.build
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

// BuilderPath returns the path below /builder of a file of the host. It returns "" if the
// file is outside the repository.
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

// visiblePath is like [Repository.BuilderPath], but also returns "" if a program that is
// chrooted to chrootDir cannot reach the file at that path, as when a link leads out of the repository.
func (r Repository) visiblePath(chrootDir, path string) string {
	if builderPath := r.BuilderPath(path); builderPath != "" && sandbox.Exists(chrootDir, builderPath) {
		return builderPath
	}
	return ""
}

// DescribesOutputs reports whether a name below /builder is a feature's fstab, image script
// or convert script, or an editor's backup of such a file. These files describe the outputs
// that are made from the root, and do not affect the root itself.
func DescribesOutputs(name string) bool {
	parts := strings.Split(name, "/")
	if len(parts) != 3 || parts[0] != featureFolder {
		return false
	}
	// Editors name their files like .image.swp, #image# or image~.
	kind, _, _ := strings.Cut(strings.Trim(parts[2], ".#~"), ".")
	return kind == "image" || kind == "convert" || kind == "fstab"
}

// IsFollowed reports whether a symbolic link of that name below /builder stands for its
// target. Links are followed at the top of the repository, for the directory of a feature,
// and for the entries directly in that directory.
func IsFollowed(name string) bool {
	depth := strings.Count(name, "/")
	return depth == 0 || depth <= 2 && strings.HasPrefix(name, featureFolder+"/")
}
