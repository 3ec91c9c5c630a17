package mogrify

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"

	"mogrify/emit/infile"
	"mogrify/transform"
)

// readBase reads [Options.Base] as the first input. It returns no file if there is no base.
func (img *Image) readBase(ctx context.Context, in *Input) ([]transform.File, error) {
	if img.options.Base == "" {
		return nil, nil
	}
	if in.Actions != nil || in.Image != nil { // Either of these is read in place of in.Files.
		return nil, errors.New("a base can come only before files")
	}
	o := img.readOptions()
	o.Container, o.AsBase = true, true
	o.CacheDir = img.options.CacheDir
	file, err := img.readBaseImage(ctx, in, o)
	if err == nil && img.options.Epoch != nil {
		// readBaseImage has set img.scans.base.
		img.scans.base.Clamp(*img.options.Epoch)
	}
	return []transform.File{file}, err
}

// readBaseImage reads the base from standard input, a named pipe, a file or a directory.
func (img *Image) readBaseImage(ctx context.Context, in *Input, o infile.Options) (transform.File, error) {
	name := img.options.Base
	if name == "-" {
		if len(in.Files) == 0 || slices.Contains(in.Files, "-") {
			return transform.File{}, errors.New("standard input cannot hold both the base and the lines; " +
				"name a file of lines, or /dev/null for none")
		}
		if in.Stdin == nil {
			return transform.File{}, errors.New("the base is -, and there is no standard input")
		}
		return img.readStream(ctx, stdinName, in.Stdin, o)
	}
	// Unlike the names in in.Files, this name is not looked for in the include directories.
	if info, err := os.Stat(name); err == nil && info.Mode().Type() == fs.ModeNamedPipe {
		return img.readImagePipe(ctx, name, o)
	}
	return img.readImage(ctx, name, o)
}
