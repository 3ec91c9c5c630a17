package gardenlinux

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/sandbox"
)

// An Artifact names the files of one run of an image or convert script.
type Artifact struct {
	Input, Output string            // the host's paths of the script's two arguments
	Stem          string            // the builder names each artifact STEM.EXTENSION
	Made          map[string]string // the paths of the artifacts made so far, including Input, by extension
}

// namesInBuildDir returns the names that the input and the output of an artifact line have
// in .build. It also returns the host's path of every artifact, by its name in .build.
func (f *Artifact) namesInBuildDir(a *lexer.Action) (input, output string, hostPaths map[string]string) {
	name := func(ext string) string { return f.Stem + "." + ext }
	// The attributes from= and ext= give the extensions of the input and of the output.
	input = name(cmp.Or(a.Get("from"), "tar"))
	output = name(a.Get("ext"))
	if input == output { // The script image.tar both reads and writes a tar, so its input gets another name.
		input = name("root.tar")
	}
	hostPaths = map[string]string{}
	for ext, path := range f.Made {
		if path != f.Input {
			hostPaths[name(ext)] = path
		}
	}
	hostPaths[input] = f.Input
	hostPaths[output] = f.Output
	return input, output, hostPaths
}

// RunArtifact sets up the environment of an artifact line's script, and calls runScript with
// the script's two arguments.
//
// A script that expects the builder gets a temporary .build, so that it cannot harm the
// artifacts of an earlier run. The artifacts of this run are moved there under the builder's
// names, and the side files, which are the other files in the real .build, are copied there.
// Afterwards the artifacts are moved back, and the side files that are new or changed are moved
// to the real .build.
func RunArtifact(ctx context.Context, s *sandbox.Sandbox, r Repository, a *lexer.Action, files *Artifact,
	runScript func(e *HostEnv, input, output string) error,
) error {
	if !ExpectsBuilder(a) {
		return r.WithHostEnv(s, a, func(e *HostEnv) error { return runScript(e, files.Input, files.Output) })
	}
	input, output, artifacts := files.namesInBuildDir(a)

	// The directory is beside the output, so that the artifacts can be moved by renaming.
	buildDir, err := os.MkdirTemp(filepath.Dir(files.Output), "build")
	if err != nil {
		return err
	}
	// RemoveAll cannot descend into a mount, since what the script mounts is visible only inside its HostEnv.
	defer os.RemoveAll(buildDir)
	for name, path := range artifacts {
		err = errors.Join(err, moveIfExists(path, filepath.Join(buildDir, name)))
	}
	copied, copyErr := r.copySideFiles(ctx, s, buildDir, artifacts)
	if err != nil || copyErr != nil {
		return errors.Join(err, copyErr)
	}

	err = r.withHostEnv(s, a, buildDir, func(e *HostEnv) error {
		return runScript(e, filepath.Join(BuildFolder, input), filepath.Join(BuildFolder, output))
	})

	err = errors.Join(err, symlinkToHardlink(buildDir, output), removeUnchanged(buildDir, copied))
	for name, path := range artifacts {
		err = errors.Join(err, moveIfExists(filepath.Join(buildDir, name), path))
	}
	return errors.Join(err, r.keepSideFiles(s, buildDir))
}

// symlinkToHardlink turns an output that is a symbolic link to another file in dir into
// a hard link, which stays valid when the files are renamed.
func symlinkToHardlink(dir, output string) error {
	path := filepath.Join(dir, output)
	target, _ := os.Readlink(path) // The target is "" if the output is missing or is not a link.
	if target == "" {
		return nil
	}
	if err := os.Remove(path); err != nil {
		return err
	}
	// The script sees dir as /builder/.build, so a target such as /builder/.build/x or .build/x means the file x.
	name := target
	if _, below, ok := strings.Cut("/"+target, "/"+BuildFolder+"/"); ok {
		name = below
	}
	if !filepath.IsLocal(name) || os.Link(filepath.Join(dir, name), path) != nil {
		return fmt.Errorf("the script's output is a link to %s, which is not a file in %s", target, BuildFolder)
	}
	return nil
}

func moveIfExists(from, to string) error {
	if err := os.Rename(from, to); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
