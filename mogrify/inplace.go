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

// This file has what is special about an output that replaces the image it is made from.

// checkInPlace fails if an output would replace a file that holds more than the image
// that was read from it, such as a firmware's header, a signature or other images.
func (img *Image) checkInPlace(ctx context.Context, outputs []emit.Output) error {
	img.store.ReadMentioned(ctx, func(path string) bool {
		return slices.ContainsFunc(outputs, func(out emit.Output) bool { return sameFile(out.Path, path) })
	})
	for _, out := range outputs {
		for _, read := range img.replacedBy(out) {
			if err := checkLoss(ctx, out, &read); err != nil {
				return err
			}
		}
	}
	return nil
}

func checkLoss(ctx context.Context, out emit.Output, read *payload.ReadImage) error {
	// The name of a layout or of what docker save writes would make it a plain tree.
	if kind := emit.TypeOf(out.Path); read.IsContainer && out.Type == "" && kind != read.Format {
		return fmt.Errorf("%s is a container image, and its name means the type %s; give -t %s to keep it one", out.Path, kind, read.Format)
	}
	if err := checkStaysDisk(out, read); err != nil {
		return err
	}
	for _, outside := range []infile.Outside{read.Before, read.After} {
		lost, err := outside.Find(ctx)
		if err != nil {
			return err
		}
		if lost != "" {
			return fmt.Errorf("%s is not written over, since %s would be lost; write to another file, and add there what is still needed", out.Path, lost)
		}
	}
	return nil
}

// checkStaysDisk fails if an output would replace a disk with something that has no
// partitions, or if its name would change a qcow2 into a raw disk.
func checkStaysDisk(out emit.Output, read *payload.ReadImage) error {
	kind, _, _ := strings.Cut(cmp.Or(out.Type, emit.TypeOf(out.Path)), ".")
	switch {
	case read.Format == "qcow2" && out.Type == "" && kind != "qcow2":
		return fmt.Errorf("%s is a qcow2, and its name means the type %s; give -t qcow2 to keep it one", out.Path, kind)
	case read.IsDisk && !slices.Contains([]string{"raw", "img", "qcow2"}, kind):
		return fmt.Errorf("%s is not written over, since its partitions would be lost; write to another file", out.Path)
	}
	return nil
}

func (img *Image) replacedBy(out emit.Output) []payload.ReadImage {
	return slices.DeleteFunc(slices.Clone(img.store.Images()), func(read payload.ReadImage) bool { return !sameFile(out.Path, read.Path) })
}

// inPlaceSettings returns the settings that each output keeps of the image that it
// replaces, such as its offset or its tag.
func (img *Image) inPlaceSettings(outputs []emit.Output) map[string][]lexer.Action {
	settings := map[string][]lexer.Action{}
	for _, out := range outputs {
		for _, read := range img.replacedBy(out) {
			settings[out.Path] = append(settings[out.Path], read.InPlace...)
		}
	}
	return settings
}
