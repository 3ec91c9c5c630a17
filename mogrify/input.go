package mogrify

import (
	"cmp"
	"errors"
	"io"
	"iter"
	"slices"

	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/macro"
	"mogrify/transform"
)

// Input says where the lines come from.
type Input struct {
	// Files names the manifests. For [Resolve], a file may also be a directory or an image,
	// which stands for the lines of its scan. Stdin is read for "-", or if there are no files.
	Files       []string
	Stdin       io.Reader
	Macros      map[string]string
	IncludeDirs []string
	NoIncludes  bool

	// Actions, if set, are resolved instead of Files. Macros and transforms do not apply
	// to them. [Resolve] may range over the sequence more than once.
	Actions iter.Seq[*lexer.Action]
	// Image, if set, is added before Actions, as if its lines came first, and Files and Stdin are
	// not read. [Resolve] takes over the image's tree. The image's contents must stay readable for as
	// long as the result is in use.
	Image *infile.Image
}

// A source is an [Input] whose files have been read and whose transforms have been compiled.
type source struct {
	files   []transform.File
	program *transform.Program
	opened  []string // the paths of the manifests and their includes
}

// A fileReader reads one of the files of an [Input]. The names "" and "-" mean standard input.
type fileReader func(r *macro.Reader, name string) (transform.File, error)

// readText is the fileReader for manifests.
func readText(r *macro.Reader, name string) (transform.File, error) {
	lines, err := r.Read(name)
	return transform.File{Name: cmp.Or(name, stdinName), Lines: lines}, err
}

// stdinName is what messages call standard input.
const stdinName = "<stdin>"

// read reads each file with readFile, and compiles the transforms in them. The files in
// leadingFiles have been read already, and come before the files of the Input.
func (in *Input) read(leadingFiles []transform.File, readFile fileReader) (*source, error) {
	r := macro.Reader{Macros: in.Macros, IncludeDirs: in.IncludeDirs, NoIncludes: in.NoIncludes, Stdin: in.Stdin}
	if slices.Contains(in.Files, "") { // A macro.Reader would take "" for standard input.
		return nil, lexer.ErrEmptyName
	}
	names := in.Files
	if in.Actions != nil || in.Image != nil {
		names = nil
	} else if len(names) == 0 {
		names = []string{""}
	}
	s := &source{files: leadingFiles}
	for _, name := range names {
		file, err := readFile(&r, name)
		if err != nil {
			return nil, err
		}
		s.files = append(s.files, file)
	}
	var err error
	s.program, err = transform.Compile(s.files)
	s.opened = r.Opened()
	return s, s.explain(err)
}

// freeLongFiles frees the text of long manifests, such as those that scan prints. It is called
// once the tree is built. Later errors still give their line numbers, but cannot quote the lines.
func (s *source) freeLongFiles() {
	const maxKeptLines = 50_000
	for i := range s.files {
		if len(s.files[i].Lines) > maxKeptLines {
			s.files[i].Lines = nil // The program shares s.files, so it lets go of the lines too.
		}
	}
}

// explain adds to an error the text of the lines that it points to. If a transform has ended
// the run with the operation exit, its [transform.Exit] is returned without any wrapping.
func (s *source) explain(err error) error {
	if exit, ok := errors.AsType[*transform.Exit](err); ok {
		return exit
	}
	if err == nil {
		return nil
	}
	return transform.Explain(err, s.files)
}
