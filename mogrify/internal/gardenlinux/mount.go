package gardenlinux

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"mogrify/mogrify/internal/sandbox"
)

// MountIn mounts the repository at /builder in the root until the session ends. With
// asBuilder, /builder also has the builder's programs and a writable .build. MountIn does
// nothing if there is no repository.
func (r Repository) MountIn(c *sandbox.ChrootSession, asBuilder bool) {
	switch {
	case r.Dir == "":
	case asBuilder:
		c.Mount("builder", func(dest string) error {
			buildDir, finish, err := r.openBuildDir(c.Sandbox)
			if err != nil {
				return err
			}
			c.Defer(finish)
			return r.mountAsBuilder(dest, buildDir)
		})
	default:
		c.Mount("builder", r.mountPlain)
	}
}

// MakeVisible returns a path at which programs in the root can read a file of the host. The
// path is below /builder if [Repository.MountIn] has put the file there. Otherwise a copy
// of the file is mounted for the session.
func (r Repository) MakeVisible(c *sandbox.ChrootSession, path string) string {
	if builderPath := r.visiblePath(c.Root, path); builderPath != "" {
		return builderPath
	}
	return c.MountCopy(path)
}

// mountPlain mounts the repository read-only on dest. The directory of the features appears
// as "features", whatever its name on the host.
func (r Repository) mountPlain(dest string) error {
	if r.Features == "" {
		return sandbox.BindReadOnly(r.Dir, dest)
	}
	if err := sandbox.MountEntries(r.Dir, dest, sandbox.BindReadOnly, sandbox.KeepLinks, featureFolder); err != nil {
		return err
	}
	if err := sandbox.MountAtNewPath(r.Features, filepath.Join(dest, featureFolder), sandbox.BindReadOnly); err != nil {
		return err
	}
	return sandbox.RemountReadOnly(dest)
}

// mountAsBuilder mounts the repository on dest as the builder does. It adds the builder's programs,
// and mounts the directory buildDir as .build, which is the only writable place.
func (r Repository) mountAsBuilder(dest, buildDir string) error {
	// The three folders are left out here, and are mounted below.
	err := sandbox.MountEntries(r.Dir, dest, sandbox.BindReadOnly, sandbox.FollowLinks,
		featureFolder, BuildFolder, toolFolder)
	if err != nil {
		return err
	}
	err = sandbox.MountAtNewPath(r.HostPath(featureFolder), filepath.Join(dest, featureFolder), sandbox.BindReadOnly)
	if errors.Is(err, fs.ErrNotExist) {
		err = nil // The folder of features may be missing, since none is needed if the lines are written by hand.
	}
	err = errors.Join(err,
		sandbox.MountAtNewPath(buildDir, filepath.Join(dest, BuildFolder), sandbox.Bind),
		r.mountTools(filepath.Join(dest, toolFolder)),
	)
	if err != nil {
		return err
	}
	return sandbox.RemountReadOnly(dest)
}

// mountTools makes dest, the directory image.d. The running executable is mounted there under the
// names of the builder's programs makedisk and uuid_hash. The entries of the repository's own
// image.d are mounted there too, and replace a program of the same name.
func (r Repository) mountTools(dest string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	if err := os.Mkdir(dest, 0o755); err != nil {
		return err
	}
	tools := map[string]string{"makedisk": self, "uuid_hash": self}
	own, _ := os.ReadDir(r.HostPath(toolFolder)) // The repository need not have an image.d.
	for _, e := range own {
		tools[e.Name()] = r.HostPath(toolFolder + "/" + e.Name())
	}
	for name, path := range tools {
		if err := sandbox.MountAtNewPath(path, filepath.Join(dest, name), sandbox.BindReadOnly); err != nil {
			return err
		}
	}
	return nil
}
