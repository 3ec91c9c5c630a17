package mogrify

import (
	"errors"
	"io"

	"mogrify/lexer"
	"mogrify/transform"
)

// FilterOptions are the choices of [Filter].
type FilterOptions struct {
	Verbose bool                 // put comments before each action that transforms changed
	Unused  func(message string) // if set, is told of each transform that matched nothing
	Warn    func(message string) // if set, is told of each type or criterion that can never match
}

// Filtered is the result of [Filter].
type Filtered struct {
	Manifest io.WriterTo
	Printed  io.WriterTo // by print operations
	Read     []string    // the paths of the files, includes too
}

// Filter applies macros, includes and transforms, as pkgmogrify does. It runs
// no program and opens no payload. A transform that exits makes it return a
// [*transform.Exit].
func Filter(in Input, o FilterOptions) (*Filtered, error) {
	if in.Actions != nil {
		return nil, errors.New("the filter reads only files")
	}
	s, err := in.read(nil, readText)
	if err != nil {
		return nil, err
	}
	manifest, printed := new(spool), new(spool)
	var printer lexer.Printer
	var start []byte
	sink := transform.Sink{
		Action: func(prefix string, a *lexer.Action) error {
			var tail string
			start, tail = printer.AppendStart(append(start[:0], prefix...), a)
			manifest.add(start, tail)
			return nil
		},
		Line:  manifest.add,
		Text:  func(text string, _ lexer.Position) error { manifest.line(text); return nil },
		Print: printed.line,
	}
	if o.Verbose {
		sink.Trace = func(h *transform.History) {
			for _, comment := range h.Comments() {
				manifest.line(comment)
			}
		}
	}
	if err := s.program.Run(sink); err != nil {
		return nil, s.explain(err)
	}
	s.reportNeverMatching(o.Warn)
	s.reportUnused(o.Unused)
	return &Filtered{Manifest: manifest, Printed: printed, Read: s.opened}, nil
}

func (s *source) reportNeverMatching(report func(message string)) {
	if report != nil {
		for _, warning := range s.program.Warnings() {
			report(warning)
		}
	}
}

func (s *source) reportUnused(report func(message string)) {
	if report != nil {
		for _, line := range s.program.Unused() {
			report(line.Pos.String() + ": this transform matched nothing: " + lexer.Shorten(line.Text))
		}
	}
}
