package emit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"

	"mogrify/emit/infile"
	"mogrify/emit/internal/directory"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/oci"
	"mogrify/emit/outfile"
	"mogrify/lexer"
)

// IndexOptions are the choices of [WriteIndex]. The zero value of each is its default.
type IndexOptions struct {
	Tag       string   // include only the images with this name
	Platforms []string // include only the images for these platforms, each OS/ARCH[/VARIANT]

	Names       []string // the index's names; by default the names that all images share, or else "latest"
	Annotations map[string]string
	Replace     bool // the output may replace an input, or a directory that has files

	Stdin  io.Reader // read for the input "-"
	Stdout io.Writer // written for the output "-"
	Warn   func(message string)

	// BeforeWrite, if set, is called after the inputs are open and before the first temporary file
	// is made. Before that call, WriteIndex may block on an input even if the context is cancelled. After
	// the call it stops when the context is cancelled, so a caller can start to catch signals here.
	BeforeWrite func()
}

// WriteIndex combines container images in any form into one image for all of their platforms. The
// output is an OCI layout if path ends in a slash, and otherwise an archive. The output appears
// complete or not at all.
func WriteIndex(ctx context.Context, path string, inputs []string, o IndexOptions) error {
	if o.Warn == nil {
		o.Warn = func(string) {}
	}
	index, err := oci.NewIndex(oci.IndexOptions{
		Tag: o.Tag, Platforms: o.Platforms, Names: o.Names, Annotations: o.Annotations, Warn: o.Warn,
	})
	if err := cmp.Or(err, checkIndexName(path)); err != nil {
		return &UsageError{err}
	}
	w := &indexWriter{IndexOptions: o, path: path, index: index}
	w.archives.SetSpooling(spoolingBeside(path))
	defer w.close()
	if err := w.checkOverlap(inputs); err != nil {
		return err
	}
	for _, name := range inputs {
		if err := w.add(ctx, name); err != nil {
			return err
		}
	}
	if err := cmp.Or(index.Check(), outfile.Check([]string{path}, w.layoutFiles)); err != nil {
		return err
	}
	if o.BeforeWrite != nil {
		o.BeforeWrite()
	}
	staged, err := w.stage(ctx)
	if err == nil {
		defer staged.Discard()
	}
	// A changed input is reported first, since it would be the cause of any other error.
	changed := cmp.Or(w.archives.CheckUnchanged(path), w.layouts.CheckUnchanged([]string{path}))
	if err := cmp.Or(changed, err, context.Cause(ctx)); err != nil {
		return err
	}
	return outfile.Commit(staged)
}

// checkIndexName refuses a name whose extension stands for another format.
func checkIndexName(path string) error {
	kind := TypeOf(path)
	if !strings.HasSuffix(path, "/") && !slices.Contains([]string{"", "oci", "tar"}, kind) {
		return fmt.Errorf("the name %s stands for the type %s; end it in .oci for an archive, or in / for a layout",
			path, kind)
	}
	return nil
}

// An indexWriter holds the state of one call of [WriteIndex].
type indexWriter struct {
	IndexOptions
	path  string
	index *oci.Index

	archives    infile.Set // reads the inputs that are tars
	layouts     input.Set  // serves the files within each input, whether it is a directory or a tar
	layoutFiles []string   // the files read from input layouts, except a layout that the output replaces
}

func (w *indexWriter) close() {
	w.archives.Close()
	w.layouts.Close()
}

// isLayout reports whether the output is an OCI layout, which is a directory, and not an archive.
func (w *indexWriter) isLayout() bool { return strings.HasSuffix(w.path, "/") }

// isOutput reports whether the input of that name is the same file as the output. A failed Stat gives nil, for
// which SameFile is false.
func (w *indexWriter) isOutput(name string) bool {
	in, _ := os.Stat(name)
	out, _ := os.Stat(w.path)
	return name != "-" && w.path != "-" && os.SameFile(in, out)
}

// checkOverlap fails if the output cannot be written, or would overwrite an input.
func (w *indexWriter) checkOverlap(inputs []string) error {
	old, _ := os.Stat(w.path) // nil if the output does not exist yet
	if old != nil && old.IsDir() && !w.isLayout() && w.path != "-" {
		return fmt.Errorf("%s is a directory; end its name in / to write a layout there", w.path)
	}
	var kept []string // the inputs that the output does not replace
	for i, name := range inputs {
		switch {
		case name == "":
			return lexer.ErrEmptyName
		case name == "-" && slices.Contains(inputs[:i], "-"):
			return &UsageError{errors.New("standard input can hold only one of the inputs")}
		case name == "-":
			kept = append(kept, "/dev/stdin")
		case !w.isOutput(name):
			kept = append(kept, name)
		case !old.IsDir() && !old.Mode().IsRegular():
			return fmt.Errorf("%s is an input, and cannot be written while it is read", w.path)
		case !w.Replace:
			return fmt.Errorf("%s is an input; give --replace to write over it", w.path)
		}
	}
	if err := outfile.Check([]string{w.path}, kept); err != nil || !w.isLayout() {
		return err
	}
	return directory.Check(w.path, w.Replace)
}

func (w *indexWriter) add(ctx context.Context, name string) error {
	source, err := w.open(ctx, name)
	if err != nil {
		return err
	}
	if err := w.index.Add(ctx, source, w.isOutput(name)); err != nil {
		return fmt.Errorf("%s: %w", source.Name, err)
	}
	return nil
}

// open opens one input. The source that it returns has the files of a layout, or the members of an archive.
func (w *indexWriter) open(ctx context.Context, name string) (*oci.Source, error) {
	o := infile.Options{Ref: infile.Ref{Name: name}, Warn: w.Warn, Watch: true}
	var archive *infile.Image
	var err error
	switch info, _ := os.Stat(name); { // If Stat fails, Read reports the error in the default case.
	case name == "-" && w.Stdin == nil:
		err = errors.New("an input is -, and there is no standard input")
	case name == "-":
		o.Name = "<stdin>"
		archive, err = w.archives.ReadStream(ctx, w.Stdin, o)
	case info != nil && info.IsDir():
		return w.openLayout(name), nil
	case info != nil && info.Mode().Type() == fs.ModeNamedPipe:
		archive, err = w.readPipe(ctx, o)
	default:
		archive, err = w.archives.Read(ctx, name, o)
	}
	if err != nil {
		return nil, err
	}
	return oci.InArchive(o.Name, &w.layouts, archive.Root), nil
}

func (w *indexWriter) openLayout(dir string) *oci.Source {
	isReplaced := w.isOutput(dir)
	return oci.InDirectory(dir, &w.layouts, func(file string) {
		if !isReplaced {
			w.layoutFiles = append(w.layoutFiles, file)
		}
	})
}

func (w *indexWriter) readPipe(ctx context.Context, o infile.Options) (*infile.Image, error) {
	f, err := os.Open(o.Name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return w.archives.ReadStream(ctx, f, o)
}

// stage writes the index under a temporary name.
func (w *indexWriter) stage(ctx context.Context) (outfile.Pending, error) {
	if w.isLayout() {
		return directory.Stage(w.path, w.Replace, func(dir string) error {
			if err := w.index.Write(ctx, oci.NewLayout(dir)); err != nil {
				return err
			}
			return oci.ApplyUmask(dir, w.path)
		})
	}
	return stageFile(ctx, w.path, w.Stdout, func(out *outfile.File) error {
		f, err := out.Seekable()
		if err != nil {
			return err
		}
		return w.index.Write(ctx, oci.NewArchive(f))
	})
}
