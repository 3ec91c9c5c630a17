package provision

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"mogrify/lexer"
)

// artifact runs an image or convert script. It is root in its namespaces, so it
// can unpack a tar with its owners and mount a tmpfs.
func (w *worker) artifact(ctx context.Context) error {
	a := &w.Lines[len(w.Lines)-1]
	path, err := FindScript(w.store, a)
	if err != nil {
		return err
	}
	return w.timed("."+a.Get("ext"), func() error {
		if forBuilder(a) {
			return w.artifactInBuild(ctx, a, path)
		}
		return w.surround(a, "", func(s *surroundings) error { return s.run(ctx, a, path, w.Artifact.Input, w.Artifact.Output) })
	})
}

// artifactInBuild gives a script a .build of its own, in which the artifacts of
// this run have the builder's names, and the other entries of the real one are
// lent. So the script harms no artifact of an earlier run.
func (w *worker) artifactInBuild(ctx context.Context, a *lexer.Action, path string) error {
	name := func(ext string) string { return w.Artifact.Stem + "." + ext }
	input, output := name(cmp.Or(a.Get("from"), "tar")), name(a.Get("ext"))
	guests := map[string]string{} // where each artifact belongs
	for ext, home := range w.Artifact.Made {
		if home != w.Artifact.Input {
			guests[name(ext)] = home
		}
	}
	if input == output { // image.tar
		input = name("root.tar")
	}
	guests[input], guests[output] = w.Artifact.Input, w.Artifact.Output

	build, err := os.MkdirTemp(filepath.Dir(w.Artifact.Output), "build")
	if err != nil {
		return err
	}
	defer os.RemoveAll(build) // whatever the script mounts in it is seen only in its surroundings
	for name, home := range guests {
		err = errors.Join(err, moveIfThere(home, filepath.Join(build, name)))
	}
	lent, lendErr := w.lendSideFiles(ctx, build, guests)
	if err != nil || lendErr != nil {
		return errors.Join(err, lendErr)
	}
	err = w.surround(a, build, func(s *surroundings) error {
		return s.run(ctx, a, path, filepath.Join(buildFolder, input), filepath.Join(buildFolder, output))
	})
	err = errors.Join(err, hardenLink(build, output), dropUnchanged(build, lent))
	for name, home := range guests {
		err = errors.Join(err, moveIfThere(filepath.Join(build, name), home))
	}
	return errors.Join(err, w.keepSideFiles(build))
}

// hardenLink turns an output that is a symbolic link to another file in dir into a
// second name of that, which it still is when they have other names.
func hardenLink(dir, output string) error {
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
