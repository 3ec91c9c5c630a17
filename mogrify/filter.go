package mogrify

import (
	"errors"
	"slices"

	"mogrify/lexer"
	"mogrify/transform"
)

// FilterOptions are the choices of [Filter].
type FilterOptions struct {
	Verbose bool                 // put comments before each action that transforms changed
	Unused  func(message string) // if set, is told of each transform that matched nothing
}

// Filtered is the result of [Filter].
type Filtered struct {
	Manifest []byte
	Printed  []byte   // by print operations
	Read     []string // the paths of the files, includes too
}

// Filter applies macros, includes and transforms, as pkgmogrify does. It runs
// no program and opens no payload. A transform that exits makes it return a
// [*transform.Exit].
func Filter(in Input, o FilterOptions) (*Filtered, error) {
	if in.Actions != nil {
		return nil, errors.New("the filter reads only files")
	}
	s, err := in.read()
	if err != nil {
		return nil, err
	}
	out := &Filtered{Read: s.opened}
	line := func(to *[]byte, text string) { *to = append(append(*to, text...), '\n') }
	sink := transform.Sink{
		Action: func(prefix string, a *lexer.Action) error {
			if cap(out.Manifest)-len(out.Manifest) < 4096 {
				out.Manifest = slices.Grow(out.Manifest, max(len(out.Manifest), 64<<10))
			}
			out.Manifest = append(a.Append(append(out.Manifest, prefix...)), '\n')
			return nil
		},
		Text:  func(text string, _ lexer.Position) error { line(&out.Manifest, text); return nil },
		Print: func(text string) { line(&out.Printed, text) },
	}
	if o.Verbose {
		sink.Trace = func(h *transform.History) {
			for _, comment := range h.Comments() {
				line(&out.Manifest, comment)
			}
		}
	}
	if err := s.program.Run(sink); err != nil {
		return nil, s.explain(err)
	}
	s.reportUnused(o.Unused)
	return out, nil
}

func (s *source) reportUnused(report func(message string)) {
	if report != nil {
		for _, line := range s.program.Unused() {
			report(line.Pos.String() + ": this transform matched nothing: " + lexer.Shorten(line.Text))
		}
	}
}
