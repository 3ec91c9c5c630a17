package gardenlinux

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"mogrify/lexer"
	"mogrify/mogrify/internal/sandbox"
)

// An Artifact names the files of one run of an image or convert script.
type Artifact struct {
	Input, Output string
	Stem          string            // of the names that the builder gives its artifacts
	Made          map[string]string // Input and the artifacts beside it, by extension
}

// RunArtifact sets up the environment of an artifact line's script, and calls run with
// the script's two arguments. A script of the builder gets a .build of its own, in
// which the artifacts of this run have the builder's names, beside copies of the side
// files. So the script harms no artifact of an earlier run.
func RunArtifact(ctx context.Context, s *sandbox.Sandbox, r Repository, a *lexer.Action, files *Artifact,
	run func(e *HostEnv, input, output string) error,
) error {
	if !ExpectsBuilder(a) {
		return r.WithHostEnv(s, a, func(e *HostEnv) error { return run(e, files.Input, files.Output) })
	}
	name := func(ext string) string { return files.Stem + "." + ext }
	input, output := name(cmp.Or(a.Get("from"), "tar")), name(a.Get("ext"))
	artifacts := map[string]string{} // the real path of each, by its name in .build
	for ext, path := range files.Made {
		if path != files.Input {
			artifacts[name(ext)] = path
		}
	}
	if input == output { // image.tar
		input = name("root.tar")
	}
	artifacts[input], artifacts[output] = files.Input, files.Output

	build, err := os.MkdirTemp(filepath.Dir(files.Output), "build")
	if err != nil {
		return err
	}
	defer os.RemoveAll(build) // whatever the script mounts in it is seen only in its own environment
	for name, path := range artifacts {
		err = errors.Join(err, moveIfThere(path, filepath.Join(build, name)))
	}
	copied, copyErr := r.copySideFiles(ctx, s, build, artifacts)
	if err != nil || copyErr != nil {
		return errors.Join(err, copyErr)
	}
	err = r.withHostEnv(s, a, build, func(e *HostEnv) error {
		return run(e, filepath.Join(BuildFolder, input), filepath.Join(BuildFolder, output))
	})
	err = errors.Join(err, symlinkToHardlink(build, output), dropUnchanged(build, copied))
	for name, path := range artifacts {
		err = errors.Join(err, moveIfThere(filepath.Join(build, name), path))
	}
	return errors.Join(err, r.keepSideFiles(s, build))
}

// symlinkToHardlink turns an output that is a symbolic link to another file in dir into
// a hard link, which stays valid when the files are renamed.
func symlinkToHardlink(dir, output string) error {
	path := filepath.Join(dir, output)
	target, _ := os.Readlink(path)
	if target == "" {
		return nil
	}
	if err := os.Remove(path); err != nil {
		return err
	}
	if err := os.Link(filepath.Join(dir, filepath.Base(target)), path); err != nil {
		return fmt.Errorf("the script's output is a link to %s, which does not outlast it", target)
	}
	return nil
}

func moveIfThere(from, to string) error {
	if err := os.Rename(from, to); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
