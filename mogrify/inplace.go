package mogrify

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/mogrify/internal/payload"
)

// This file handles an output that replaces the image that it is made from.

// checkInPlace fails if an output would replace a file that holds more than the image
// that was read from it, such as a firmware's header, a signature or other images.
func (img *Image) checkInPlace(ctx context.Context, outputs []emit.Output) error {
	// A manifest may point into an image that has not been read yet. If an output replaces such an image,
	// the image is read now, so that it is checked too.
	img.store.ReadReferenced(ctx, func(path string) bool {
		return slices.ContainsFunc(outputs, func(out emit.Output) bool { return sameFile(out.Path, path) })
	})
	for _, out := range outputs {
		for _, read := range img.imagesReplacedBy(out) {
			if err := cmp.Or(img.checkStaysDisk(out, &read), checkNothingLost(ctx, out, &read)); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkNothingLost fails if the output, by replacing an input image, would lose the bytes before or after
// that image in its file. It also fails if the output's name would change the type of a container image.
func checkNothingLost(ctx context.Context, out emit.Output, read *payload.ImageFile) error {
	// Without -t, the output's name decides its type. An OCI layout would then be rewritten as a plain
	// directory, and an archive from docker save as a plain tar.
	if kind := emit.TypeOf(out.Path); read.IsContainer && out.Type == "" && kind != read.Format {
		const text = "%s is a container image, and its name means the type %s; give -t %s to keep it one"
		return fmt.Errorf(text, out.Path, kind, read.Format)
	}
	for _, outside := range []infile.Outside{read.Before, read.After} {
		lost, err := outside.Find(ctx)
		if err != nil {
			return err
		}
		if lost != "" {
			const text = "%s is not written over, since %s would be lost; " +
				"write to another file, and add there what is still needed"
			return fmt.Errorf(text, out.Path, lost)
		}
	}
	return nil
}

// checkStaysDisk fails if an output would replace a disk with something that has no
// partitions, or if its name would change a qcow2 into a raw disk.
func (img *Image) checkStaysDisk(out emit.Output, read *payload.ImageFile) error {
	// The suffix of a compressed disk is cut off, so that raw.xz counts as raw.
	kind, _, _ := strings.Cut(cmp.Or(out.Type, emit.TypeOf(out.Path)), ".")
	// Without partition lines, as after scan --partition, a .img is one filesystem.
	isDisk := slices.Contains([]string{"raw", "img", "qcow2"}, kind) && len(img.metadataLines("partition")) > 0
	switch {
	case read.Format == "qcow2" && out.Type == "" && kind != "qcow2":
		return fmt.Errorf("%s is a qcow2, and its name means the type %s; give -t qcow2 to keep it one", out.Path, kind)
	case read.IsDisk && !isDisk:
		return fmt.Errorf("%s is not written over, since its partitions would be lost; "+
			"write to another file, or edit the whole disk with emit --replace", out.Path)
	}
	return nil
}

// imagesReplacedBy returns the input images that were read from the file that the output replaces.
func (img *Image) imagesReplacedBy(out emit.Output) []payload.ImageFile {
	isElsewhere := func(read payload.ImageFile) bool { return !sameFile(out.Path, read.Path) }
	return slices.DeleteFunc(slices.Clone(img.store.Images()), isElsewhere)
}

// inPlaceSettings returns, by output path, the settings that an output inherits from the image
// that it replaces, such as the image's offset or tag.
func (img *Image) inPlaceSettings(outputs []emit.Output) map[string][]lexer.Action {
	settings := map[string][]lexer.Action{}
	for _, out := range outputs {
		for _, read := range img.imagesReplacedBy(out) {
			settings[out.Path] = append(settings[out.Path], read.InPlace...)
		}
	}
	return settings
}
