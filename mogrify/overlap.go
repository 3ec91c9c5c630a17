package mogrify

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"mogrify/emit"
	"mogrify/emit/outfile"
)

// checkOverlap fails if a file that the run writes would overwrite another such file, or an
// input. Payloads are not known at first, so [Image.dropOldOutputs] checks them later.
func (img *Image) checkOverlap(outputs []emit.Output) error {
	o := &img.options
	companions := img.companionPaths()
	// An output may replace the image that it is made from, but a [Companion] may not.
	if err := cmp.Or(outfile.Check(companions, img.store.Dependencies()), img.checkDevices(outputs)); err != nil {
		return err
	}
	others := slices.Concat(companions, []string{o.KeepTar, o.KeepRoot})
	others = slices.DeleteFunc(others, func(name string) bool { return name == "" })
	written := slices.Concat(outputPaths(outputs), others)
	// The store protects files such as scripts. As with a payload, no output may overwrite such a file, but --replace
	// may delete the directory that holds it. [outfile.Check] would forbid both, so these files are checked here.
	for _, path := range written {
		if slices.ContainsFunc(img.store.Protected(), func(input string) bool { return sameFile(path, input) }) {
			return fmt.Errorf("%s is an input, and is not written over", path)
		}
	}
	protected := slices.Concat(img.source.opened, o.Protect, []string{o.CacheDir})
	return outfile.Check(written, protected)
}

// checkScanOverlap fails if an output would overwrite a directory or an image among the inputs.
// If replace is set, an output may be such an input, but still may not be a directory that contains an input.
func (img *Image) checkScanOverlap(outputs []emit.Output, replace bool) error {
	written := outputPaths(outputs)
	for _, name := range img.scans.paths {
		same := slices.IndexFunc(written, func(path string) bool { return sameFile(path, name) })
		if same >= 0 && !replace {
			return fmt.Errorf("%s is an input; give --replace to write over it", written[same])
		}
		if same < 0 {
			if err := outfile.Check(written, []string{name}); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkDevices fails if an output is a device that an image is read from, since
// a device is written in place.
func (img *Image) checkDevices(outputs []emit.Output) error {
	for _, out := range outputs {
		info, err := os.Stat(out.Path)
		isRead := func(name string) bool { return sameFile(out.Path, name) }
		if err == nil && info.Mode().Type() == fs.ModeDevice && slices.ContainsFunc(img.store.Dependencies(), isRead) {
			return fmt.Errorf("the device %s is an input, and cannot be written while it is read", out.Path)
		}
	}
	return nil
}

// sameFile reports whether both paths exist and lead to one file.
func sameFile(path, other string) bool {
	a, _ := os.Stat(path)
	b, _ := os.Stat(other)
	return os.SameFile(a, b) // It is false if either Stat has failed.
}
