package mogrify

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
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
	"mogrify/transform/tree"
)

// scans are the directories and images among the inputs.
type scans struct {
	images []*infile.Image // until the tree is built
	names  []string        // of those that have a path
	piped  []string        // and of the others
	dirs   []string        // every directory on the host that was listed

	base         *infile.Base
	hasContainer bool
	hasCpio      bool
	hasDisk      bool
	formats      []string // those that an image has given its settings for

	// graft, if set, takes each tree in place of its lines.
	graft func(root *tree.Node)
}

// lines yields what a scan of img prints.
func (s *scans) lines(img *infile.Image) iter.Seq[*lexer.Action] {
	return func(yield func(*lexer.Action) bool) {
		if s.graft == nil {
			img.Lines()(yield)
			return
		}
		settings := infile.Image{Root: tree.NewRoot(), Settings: img.Settings}
		for a := range settings.Lines() {
			if !yield(a) {
				return
			}
		}
		s.graft(img.Root)
	}
}

// keepFirstSettings drops the settings of an image, unless it is the first of its
// format. A mixture, such as the label of one with the UUID of another, suits neither.
func (s *scans) keepFirstSettings(img *infile.Image) {
	if len(img.Settings) == 0 {
		return
	}
	format, _, _ := strings.Cut(img.Settings[0].Get("name"), ".")
	if slices.Contains(s.formats, format) {
		img.Settings = nil
	}
	s.formats = append(s.formats, format)
}

func (s *scans) forget() {
	for _, img := range s.images {
		*img = infile.Image{} // which the lines of its file still point to
	}
	s.images, s.graft = nil, nil
}

// read is [Input.read] for inputs that may be directories and images.
func (img *Image) read(ctx context.Context, in *Input) (*source, error) {
	if in.Image != nil {
		img.store.Keep(in.Image)
		img.scans.images = append(img.scans.images, in.Image)
	}
	first, err := img.readBase(ctx, in)
	if err != nil {
		return nil, err
	}
	return in.read(first, img.fileReader(ctx, in))
}

// checkChoice catches options that were meant to describe an output.
func (img *Image) checkChoice() error {
	if o := &img.options; o.Platform+o.Tag != "" && !img.scans.hasContainer {
		return errors.New("--platform and --tag choose what is read, and no input is a container image; the settings oci.platform and oci.tag describe an output")
	}
	if len(img.options.Mounts) > 0 && !img.scans.hasDisk {
		return errors.New("--mount places the partitions of a disk, and no input is one; for lines, give it to scan")
	}
	return nil
}

// readOptions are those for an image among the inputs.
func (img *Image) readOptions() infile.Options {
	o := &img.options
	return infile.Options{Ref: infile.Ref{Platform: o.Platform, Tag: o.Tag}, Detect: true, Mounts: o.Mounts, Warn: o.Warn}
}

func (img *Image) fileReader(ctx context.Context, in *Input) fileReader {
	return func(r *macro.Reader, name string) (transform.File, error) {
		if name == "" || name == "-" {
			return img.readStdin(ctx, r, name)
		}
		path, info := find(name, in.IncludeDirs)
		switch {
		case info == nil:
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
		if err != nil && info != nil && info.Mode().IsRegular() && bytes.IndexByte(head(path), 0) >= 0 {
			err = fmt.Errorf("%w; nor is it an image in a format that can be read; scan --offset reads one that is further in", err)
		}
		return file, err
	}
}

// find looks for an input where a [macro.Reader] does. It returns no info if
// there is none.
func find(name string, includeDirs []string) (path string, info fs.FileInfo) {
	path = name
	info, _ = os.Stat(path)
	for i := 0; info == nil && i < len(includeDirs) && !filepath.IsAbs(name); i++ {
		path = filepath.Join(includeDirs[i], name)
		info, _ = os.Stat(path)
	}
	return path, info
}

// payloadName returns the name by which lines find an input, wherever else they look.
func (img *Image) payloadName(path string) (string, error) {
	if len(img.options.PayloadDirs) == 0 {
		return path, nil
	}
	return filepath.Abs(path)
}

func (img *Image) readDir(ctx context.Context, path string) (transform.File, error) {
	name, err := img.payloadName(path)
	if err != nil {
		return transform.File{}, err
	}
	scanned, err := scan.List(ctx, name, scan.Options{})
	if err != nil {
		return transform.File{}, err
	}
	img.store.Pin(name)
	img.scans.names = append(img.scans.names, path)
	for below, n := range scanned.Root.Paths() {
		if n.Kind == tree.Dir {
			img.scans.dirs = append(img.scans.dirs, strings.TrimSuffix(strings.TrimSuffix(path, "/")+"/"+below, "/."))
		}
	}
	return img.addScan(path, scanned), nil
}

func (img *Image) readImage(ctx context.Context, path string, o infile.Options) (_ transform.File, err error) {
	o.Name, err = img.payloadName(path)
	if err != nil {
		return transform.File{}, err
	}
	scanned, err := img.store.Read(ctx, path, o)
	if err != nil {
		return transform.File{}, err
	}
	img.scans.names = append(img.scans.names, path)
	return img.addScan(path, scanned), nil
}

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

func (img *Image) readPipe(ctx context.Context, r *macro.Reader, path string) (transform.File, error) {
	f, err := os.Open(path)
	if err != nil {
		return readText(r, path) // for its message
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

func (img *Image) readImagePipe(ctx context.Context, path string, o infile.Options) (transform.File, error) {
	f, err := os.Open(path)
	if err != nil {
		return transform.File{}, err
	}
	defer f.Close()
	return img.readStream(ctx, path, f, o)
}

func (img *Image) readStream(ctx context.Context, name string, r io.Reader, o infile.Options) (transform.File, error) {
	o.Name, o.Watch = name, true
	scanned, err := img.store.ReadStream(ctx, r, o)
	if err != nil {
		return transform.File{}, err
	}
	img.scans.piped = append(img.scans.piped, name)
	return img.addScan(name, scanned), nil
}

func (img *Image) addScan(name string, scanned *infile.Image) transform.File {
	pos, isOverlay := lexer.Position{File: name}, slices.Contains(img.options.Overlays, name)
	for n := range scanned.Root.All() {
		n.Pos = pos
		if img.options.AllRoot && scanned.Base == nil {
			n.UID, n.GID = 0, 0
		}
		if isOverlay && n.Kind == tree.Dir && !n.Implied {
			n.SetAttr("merge", "keep")
		}
	}
	img.scans.keepFirstSettings(scanned)
	for i := range scanned.Settings {
		scanned.Settings[i].Pos = pos
	}
	img.scans.images = append(img.scans.images, scanned)
	img.scans.base = cmp.Or(img.scans.base, scanned.Base)
	img.scans.hasContainer = img.scans.hasContainer || scanned.Ref.Container
	img.scans.hasDisk = img.scans.hasDisk || scanned.IsDisk()
	img.scans.hasCpio = img.scans.hasCpio || scanned.Format == "cpio"
	return transform.File{Name: name, Actions: img.scans.lines(scanned)}
}
