package mogrify

import (
	"context"
	"fmt"
	"os"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/emit/outfile"
	"mogrify/mogrify/internal/workcopy"
	"mogrify/transform/hostpath"
	"mogrify/transform/tree"
)

// keepTar writes the tree to [Options.KeepTar], and points every file at its member in that tar.
// The image's lines then need neither the inputs nor the temporary files of provisioning.
func (img *Image) keepTar(ctx context.Context) error {
	path, err := hostpath.Abs(img.options.KeepTar)
	if err != nil {
		return err
	}
	if err := img.tree.LocateAll(ctx); err != nil {
		return err
	}
	if _, err := os.Stat(path); err == nil { // Only an existing file can be one of the inputs.
		inputPaths := img.Read()
		if err := outfile.Check([]string{img.options.KeepTar}, inputPaths); err != nil {
			return err
		}
	}
	staged, err := emit.Stage(ctx, img.tree.Root, emit.Output{Path: path, Type: "tar"}, emit.Options{})
	if err != nil {
		return err
	}
	if err := staged.Commit(); err != nil {
		return err
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	kept, err := img.store.Adopt(ctx, f, infile.Options{Ref: infile.Ref{Name: path}})
	if err != nil {
		return err
	}
	for n := range img.tree.Root.Inodes() {
		if n.Kind != tree.File {
			continue
		}
		if host := n.Content.HostPath(); host != "" {
			img.store.AddDependency(host) // The file still counts as an input for [Image.Read].
		}
		member, err := kept.Root.Lookup(n.Path(), 0) // Without flags, a lookup is like lstat.
		if err != nil {
			return fmt.Errorf("%s: %w", path, n.Errorf("%w", err))
		}
		workcopy.SetContent(n.Inode, member.Inode)
	}
	if !img.scans.hasDisk { // Only the partition and blob lines of a disk can still name an image on a pipe.
		img.scans.piped = nil
	}
	return nil
}
