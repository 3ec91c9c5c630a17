package infile

import (
	"os"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/oci"
)

// A Base is a container image whose layers become the first layers of a new image.
type Base = oci.Base

// IsContainerDir reports whether a directory is a container image: either an OCI layout or the
// unpacked output of docker save.
func IsContainerDir(dir string) bool {
	var set input.Set
	defer set.Close()
	// The callback gets the path of each file that is opened, which is not needed here.
	return oci.InDirectory(dir, &set, func(string) {}).IsImage()
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// readLayout reads the container image in a directory.
func (r *reader) readLayout(dir string) error {
	source := oci.InDirectory(dir, &r.set.files, func(path string) { r.layoutFiles = append(r.layoutFiles, path) })
	source.Name = r.Label
	return r.readContainer(source)
}

// unwrapContainer reads the members of an archive as a container image, if Container is set, or if
// Detect is set and the archive is a tar of such an image. Otherwise the members stay as they are.
func (r *reader) unwrapContainer() error {
	source := oci.InArchive(r.Label, &r.set.files, r.image.Root)
	r.wrapsContainer = !r.Container && r.isTar && source.IsImage()
	if r.Container || r.Detect && r.wrapsContainer {
		return r.readContainer(source)
	}
	// Platform and Tag apply only to a container image, so the file lines of a plain archive do not store them.
	// They are cleared so that r.Ref equals what [RefOf] returns for those lines.
	r.Platform, r.Tag = "", ""
	return nil
}

// readContainer replaces r.image with the root filesystem of the container image in source.
func (r *reader) readContainer(source *oci.Source) error {
	chosen, err := oci.Open(source, oci.Choice{Platform: r.Platform, Tag: r.Tag})
	if err != nil {
		return err
	}
	r.Container = true
	r.wrapsContainer = false
	// [List] turns ListOnly off for a container image, because the blobs must stay readable: they hold the layers.
	// The blobs are available now, so List can turn ListOnly on and skip the contents of the files in the layers.
	r.set.files.ListOnly = r.set.listOnly
	archive := r.image
	r.format = "oci"
	r.image = input.NewImage(chosen.Size(), r.attrs(), archive.Warn)
	r.image.Before, r.image.After = archive.Before, archive.After
	if !r.AsBase {
		return chosen.Read(r.ctx, r.image)
	}
	r.base, err = chosen.ReadBase(r.ctx, r.image, r.CacheDir)
	if err == nil {
		r.set.bases = append(r.set.bases, r.base)
	}
	return err
}

// checkBases waits until the digests of all bases have been checked.
func (s *Set) checkBases() error {
	for _, base := range s.bases {
		if err := base.Check(); err != nil {
			return err
		}
	}
	return nil
}
