package main

import (
	"os"
	"slices"

	"mogrify/emit"
	"mogrify/mogrify"
)

// withArtifacts adds the artifacts that emit --all asks for to outputs, and creates their directory.
// An artifact is a file that a set of Garden Linux features offers, such as a tar, a report or a disk.
func (f *emitFlags) withArtifacts(img *mogrify.Image, outputs []emit.Output) ([]emit.Output, error) {
	dir := f.options.BuildDir
	if dir == "" {
		return outputs, nil
	}
	artifacts, err := img.Artifacts(dir)
	if err != nil {
		return nil, err
	}
	return slices.Concat(outputs, artifacts), os.MkdirAll(dir, 0o777)
}

// artifactPaths returns the paths that emit --all writes in dir. Without that flag, dir is "".
func artifactPaths(img *mogrify.Image, dir string) (paths []string) {
	if dir == "" {
		return nil
	}
	artifacts, _ := img.Artifacts(dir) // withArtifacts has already reported any error.
	for _, a := range artifacts {
		paths = append(paths, a.Path)
	}
	return paths
}
