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

	"mogrify/lexer"
	"mogrify/macro"
	"mogrify/transform"
)

// Input says where the lines come from.
type Input struct {
	Files       []string // "-" is Stdin, and so is no file at all
	Stdin       io.Reader
	Macros      map[string]string
	IncludeDirs []string
	NoIncludes  bool

	// Actions, if set, are resolved in place of any files. They meet no macro
	// and no transform, and may be ranged over more than once.
	Actions iter.Seq[*lexer.Action]
}

// A source is an input that has been read.
type source struct {
	files   []transform.File
	program *transform.Program
	opened  []string
}

func (in *Input) read() (*source, error) {
	r := macro.Reader{Macros: in.Macros, IncludeDirs: in.IncludeDirs, NoIncludes: in.NoIncludes, Stdin: in.Stdin}
	if slices.Contains(in.Files, "") { // which a [macro.Reader] takes for standard input
		return nil, lexer.ErrEmptyName
	}
	names, s := in.Files, new(source)
	if in.Actions != nil {
		names = nil
	} else if len(names) == 0 {
		names = []string{""}
	}
	for _, name := range names {
		lines, err := r.Read(name)
		if err != nil {
			return nil, err
		}
		s.files = append(s.files, transform.File{Name: cmp.Or(name, "<stdin>"), Lines: lines})
	}
	var err error
	s.program, err = transform.Compile(s.files)
	s.opened = r.Opened()
	return s, s.explain(err)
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
