package payload

import (
	"context"

	"mogrify/emit/infile"
)

// list reads the entries of an image without unpacking their contents. It returns nil
// if that is not enough, and leaves any error for the full read to report.
func list(ctx context.Context, path string, o infile.Options) *infile.Image {
	img, err := infile.List(ctx, path, o)
	if err != nil {
		return nil
	}
	// A compressed tar may be a container image, which only its contents can tell.
	mayBeContainer := img.Root.Child("index.json") != nil || img.Root.Child("manifest.json") != nil
	if img.Format == "tar" && mayBeContainer {
		return nil
	}
	return img
}
