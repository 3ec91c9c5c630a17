package mogrify

import (
	"errors"
	"io"

	"mogrify/lexer"
	"mogrify/transform"
)

// FilterOptions are the choices of [Filter].
type FilterOptions struct {
	Verbose bool                 // whether to put comments before each action that transforms changed
	Unused  func(message string) // if set, is called for each transform that matched nothing
	Warn    func(message string) // if set, is called for each part of a transform that can never match
}

// Filtered is the result of [Filter].
type Filtered struct {
	Manifest io.WriterTo
	Printed  io.WriterTo // the text of the print operations
	Read     []string    // the paths of the manifests and their includes
}

// Filter applies macros, includes and transforms, as pkgmogrify does. It runs no program and
// opens no payload. If a transform exits, the error is a [*transform.Exit].
func Filter(in Input, o FilterOptions) (*Filtered, error) {
	if in.Actions != nil || in.Image != nil {
		return nil, errors.New("the filter reads only files")
	}
	s, err := in.read(nil, readText) // The filter has no leading files, so it reads only those of the Input.
	if err != nil {
		return nil, err
	}
	manifest := new(lineBuffer)
	printed := new(lineBuffer)
	var printer lexer.Printer
	var start []byte // A [lineBuffer] takes a line as a start and a tail. This buffer is reused for each start.
	sink := transform.Sink{
		Action: func(prefix string, a *lexer.Action) error {
			var tail string
			start = append(start[:0], prefix...)
			start, tail = printer.AppendStart(start, a)
			manifest.add(start, tail)
			return nil
		},
		Line: manifest.add,
		Text: func(text string, _ lexer.Position) error {
			manifest.addText(text)
			return nil
		},
		Print: printed.addText,
	}
	if o.Verbose {
		sink.Trace = func(h *transform.History) {
			for _, comment := range h.Comments() {
				manifest.addText(comment)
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

// reportNeverMatching reports each part of a transform that can never match, such as a misspelt action
// type. It does nothing if report is nil.
func (s *source) reportNeverMatching(report func(message string)) {
	if report != nil {
		for _, warning := range s.program.Warnings() {
			report(warning)
		}
	}
}

// reportUnused reports each transform that has matched nothing, unless report is nil.
func (s *source) reportUnused(report func(message string)) {
	if report != nil {
		for _, line := range s.program.Unused() {
			report(line.Pos.String() + ": this transform matched nothing: " + lexer.Shorten(line.Text))
		}
	}
}
