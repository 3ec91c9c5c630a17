package mogrify

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/macro"
	"mogrify/mogrify/scan"
	"mogrify/transform"
	"mogrify/transform/hostpath"
	"mogrify/transform/tree"
)

// This file reads the inputs of [Resolve], each of which is a manifest, a directory or an image.

// readInput reads the container image of [Options.Base], if there is one, and then the input's files. Those
// files may be manifests, directories or images.
func (img *Image) readInput(ctx context.Context, in *Input) (*source, error) {
	if in.Image != nil {
		img.store.Keep(in.Image)
		img.scans.images = append(img.scans.images, in.Image)
	}
	baseFiles, err := img.readBase(ctx, in)
	if err != nil {
		return nil, err
	}
	return in.read(baseFiles, func(r *macro.Reader, name string) (transform.File, error) {
		scanIndex := len(img.scans.images) // If the file is a directory or an image, its scan gets this index.
		file, err := img.readFile(ctx, r, name)
		if isScan := len(img.scans.images) > scanIndex; isScan && slices.Contains(img.options.Overlays, name) {
			markAsOverlay(img.scans.images[scanIndex].Root)
		}
		return file, err
	})
}

// readFile finds out what kind of input a file is, and reads it.
func (img *Image) readFile(ctx context.Context, r *macro.Reader, name string) (transform.File, error) {
	if name == "" || name == "-" {
		return img.readStdin(ctx, r, name)
	}
	path, info := findInput(name, r.IncludeDirs)
	switch {
	case info == nil: // readText reports the missing file.
	case info.IsDir() && infile.IsContainerDir(path):
		o := img.readOptions()
		o.Container = true
		return img.readImage(ctx, path, o)
	case info.IsDir():
		return img.readDir(ctx, path)
	case info.Mode().Type() == fs.ModeNamedPipe:
		return img.readPipe(ctx, r, path)
	case (info.Mode().IsRegular() || info.Mode().Type() == fs.ModeDevice) && isImageFile(path):
		return img.readImage(ctx, path, img.readOptions())
	case info.Mode().IsRegular() && info.Size() == 0 && emit.TypeOf(path) != "":
		return transform.File{}, fmt.Errorf("%s is empty, as when the command that makes it has failed", path)
	}
	file, err := readText(r, name)
	if err != nil && info != nil && info.Mode().IsRegular() && isBinary(readHead(path)) {
		err = fmt.Errorf("%w; nor is it an image in a format that can be read; "+
			"scan --offset reads one that is further in", err)
	}
	return file, err
}

// findInput looks for an input where a [macro.Reader] does: first under the name as given, and then in each
// include directory. The info is nil if there is no such file.
func findInput(name string, includeDirs []string) (path string, info fs.FileInfo) {
	path = name
	info, _ = os.Stat(path)
	for i := 0; info == nil && i < len(includeDirs) && !filepath.IsAbs(name); i++ {
		path = hostpath.Join(includeDirs[i], name)
		info, _ = os.Stat(path)
	}
	return path, info
}

// readOptions returns the options with which an input image is read.
func (img *Image) readOptions() infile.Options {
	o := &img.options
	return infile.Options{
		Ref:    infile.Ref{Platform: o.Platform, Tag: o.Tag},
		Detect: true,
		Mounts: o.Mounts,
		Warn:   o.Warn,
	}
}

// checkReadOptions fails if an option for reading images applies to no input. The user has
// then probably meant the option to describe an output.
func (img *Image) checkReadOptions() error {
	o := &img.options
	if (o.Platform != "" || o.Tag != "") && !img.scans.hasContainer {
		return errors.New("--platform and --tag choose what is read, and no input is a container image; " +
			"the settings oci.platform and oci.tag describe an output")
	}
	if len(o.Mounts) > 0 && !img.scans.hasDisk {
		return errors.New("--mount places the partitions of a disk, and no input is a disk; " +
			"if the lines come from scan, give --mount to scan")
	}
	return nil
}

// payloadName returns the name by which the lines of a scan refer to the input at path. If there
// are payload directories, a relative name would be looked up in them, so the name is made absolute.
func (img *Image) payloadName(path string) (string, error) {
	if len(img.options.PayloadDirs) == 0 {
		return path, nil
	}
	return hostpath.Abs(path)
}

// readDir scans a directory on the host.
func (img *Image) readDir(ctx context.Context, path string) (transform.File, error) {
	name, err := img.payloadName(path)
	if err != nil {
		return transform.File{}, err
	}
	scanned, err := scan.List(ctx, name, scan.Options{})
	if err != nil {
		return transform.File{}, err
	}
	img.store.Pin(name) // The payloads of the scan are not to be looked up in the payload directories.
	img.scans.paths = append(img.scans.paths, path)
	for relativePath, n := range scanned.Root.Paths() {
		if n.Kind == tree.Dir {
			dir := strings.TrimSuffix(path, "/") + "/" + relativePath
			img.scans.dirs = append(img.scans.dirs, strings.TrimSuffix(dir, "/.")) // The root's path is ".".
		}
	}
	return img.addScan(path, scanned), nil
}

// readImage reads an image from a file, a device or the directory of a container image.
func (img *Image) readImage(ctx context.Context, path string, o infile.Options) (_ transform.File, err error) {
	o.Name, err = img.payloadName(path)
	if err != nil {
		return transform.File{}, err
	}
	scanned, err := img.store.Read(ctx, path, o)
	if err != nil {
		return transform.File{}, err
	}
	img.scans.paths = append(img.scans.paths, path)
	return img.addScan(path, scanned), nil
}

// readStdin reads a manifest or an image from standard input.
func (img *Image) readStdin(ctx context.Context, r *macro.Reader, name string) (transform.File, error) {
	if r.Stdin == nil {
		return readText(r, name)
	}
	isImage, all := sniff(r.Stdin)
	r.Stdin = all
	if !isImage {
		return readText(r, name)
	}
	return img.readStream(ctx, stdinName, all, img.readOptions())
}

// readPipe reads a manifest or an image from a named pipe.
func (img *Image) readPipe(ctx context.Context, r *macro.Reader, path string) (transform.File, error) {
	f, err := os.Open(path)
	if err != nil {
		return readText(r, path) // This fails too, with the usual message.
	}
	defer f.Close()
	isImage, all := sniff(f)
	if isImage {
		return img.readStream(ctx, path, all, img.readOptions())
	}
	text, err := lexer.ReadText(path, all)
	if err != nil {
		return transform.File{}, err
	}
	if text == "" {
		img.options.Warn("the pipe " + path + " is empty, as when the command behind it has failed")
	}
	lines, err := r.ReadText(path, text)
	return transform.File{Name: path, Lines: lines}, err
}

// readImagePipe reads a named pipe that must hold an image.
func (img *Image) readImagePipe(ctx context.Context, path string, o infile.Options) (transform.File, error) {
	f, err := os.Open(path)
	if err != nil {
		return transform.File{}, err
	}
	defer f.Close()
	return img.readStream(ctx, path, f, o)
}

// readStream reads an image that can be read only once, from start to end.
func (img *Image) readStream(ctx context.Context, name string, r io.Reader, o infile.Options) (transform.File, error) {
	o.Name = name
	o.Watch = true // If r is really a regular file, it is an error for that file to change during the run.
	scanned, err := img.store.ReadStream(ctx, r, o)
	if err != nil {
		return transform.File{}, err
	}
	img.scans.piped = append(img.scans.piped, name)
	return img.addScan(name, scanned), nil
}
