// Package mogrify is the library's front door. [Filter] is pkgmogrify: lines go
// in, and come out with their macros and transforms applied. [Resolve] goes on
// to build the tree that the lines describe, and [Image.Emit] writes it. The
// packages below this one compile other languages to lines.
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
	// Files are text, or for [Resolve] also directories and images, which stand for
	// their scans. "-" is Stdin, and so is no file at all.
	Files       []string
	Stdin       io.Reader
	Macros      map[string]string
	IncludeDirs []string
	NoIncludes  bool

	// Actions, if set, are resolved in place of any files. They meet no macro
	// and no transform, and may be ranged over more than once.
	Actions iter.Seq[*lexer.Action]
	// Image, if set, comes before Actions, as its lines would. Its tree is taken
	// over, and its contents must outlive the result.
	Image *infile.Image
}

// A source is an input that has been read.
type source struct {
	files   []transform.File
	program *transform.Program
	opened  []string
}

// A fileReader reads the input that has that name.
type fileReader func(r *macro.Reader, name string) (transform.File, error)

func readText(r *macro.Reader, name string) (transform.File, error) {
	lines, err := r.Read(name)
	return transform.File{Name: cmp.Or(name, stdinName), Lines: lines}, err
}

const stdinName = "<stdin>"

// read puts the files of first before those of in.
func (in *Input) read(first []transform.File, readFile fileReader) (*source, error) {
	r := macro.Reader{Macros: in.Macros, IncludeDirs: in.IncludeDirs, NoIncludes: in.NoIncludes, Stdin: in.Stdin}
	if slices.Contains(in.Files, "") { // which a [macro.Reader] takes for standard input
		return nil, lexer.ErrEmptyName
	}
	names, s := in.Files, &source{files: first}
	if in.Actions != nil || in.Image != nil {
		names = nil
	} else if len(names) == 0 {
		names = []string{""}
	}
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

// forgetLongFiles frees the text of inputs such as scans, once the tree is built.
// Later errors still name their lines, but do not quote them.
func (s *source) forgetLongFiles() {
	const long = 50_000
	for i := range s.files {
		if len(s.files[i].Lines) > long {
			s.files[i].Lines = nil // for the program too, which shares the slice
		}
	}
}

// explain adds the lines that an error points to.
func (s *source) explain(err error) error {
	if exit, ok := errors.AsType[*transform.Exit](err); ok {
		return exit
	}
	if err == nil {
		return nil
	}
	return transform.Explain(err, s.files)
}
