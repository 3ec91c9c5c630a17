package transform

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/macro"
	"mogrify/transform/internal/patch"
)

const (
	maxEmitDepth = 500       // how long a chain of actions that emit each other may be
	maxEmitted   = 1_000_000 // the actions and comments that one line of input may emit
	maxWritten   = 256 << 20 // the bytes that all operations may produce for one line of input
)

// A Sink takes what a run produces, in order. An action that is passed to one of its
// functions is valid only during the call.
type Sink struct {
	// Action takes an action that no transform has dropped. Prefix is the undefined macro
	// that stood at the start of the line, if any.
	Action func(prefix string, a *lexer.Action) error
	// Line, if set, may be called in place of Action, with the printed line in the two parts
	// that [lexer.Printer.AppendStart] returns. A parallel run can then format the
	// lines on its worker goroutines.
	Line func(start []byte, tail string)
	// Text takes a comment or a blank line.
	Text func(text string, pos lexer.Position) error
	// Print takes the text of a print operation.
	Print func(text string)
	// Dropped, if set, takes each action of the input that a transform has dropped.
	// It cannot be used together with Line.
	Dropped func(a *lexer.Action)
	// Trace, if set, takes the history of each action before any output for it.
	Trace func(*History)
}

// A run is the state of [Program.Run].
type run struct {
	*Program
	sink      Sink
	emitted   []Emission      // what the current line has emitted, in the order of output
	emitCount int             // how much the current line has emitted, including actions that were then dropped
	printed   map[string]bool // the emitted lines so far, since each is printed only once
	input     lexer.Action    // the action of the current line
	scope     Scope           // what the operations read and change
	indexes   []*index        // the transforms that can apply to each type of action met so far
}

func (p *Program) newRun(sink Sink) *run {
	return &run{Program: p, sink: sink, printed: map[string]bool{}, scope: Scope{Print: sink.Print}}
}

// Run passes every line that is not a directive to sink.
func (p *Program) Run(sink Sink) error {
	r := p.newRun(sink)
	return r.runFiles(r.runLines)
}

// runFiles calls handleLines with each file's lines. If the file describes a package, runFiles then transforms
// the synthetic pkg action that holds the package's attributes.
func (r *run) runFiles(handleLines func([]macro.Line) error) error {
	for _, file := range r.files {
		r.scope.pkg = packageAttrs{set: map[string][]string{}}
		if err := handleLines(file.Lines); err != nil {
			return err
		}
		if err := r.runFileActions(file); err != nil {
			return err
		}
		pkg := r.scope.pkg.finish(file.Name)
		if pkg != nil {
			if err := r.transformAndWrite("", pkg); err != nil {
				return err
			}
		}
	}
	return nil
}

// runSerial handles lines one after the other.
func (r *run) runSerial(lines []macro.Line) error {
	for i := range lines {
		if err := r.runLine(&lines[i]); err != nil {
			return err
		}
	}
	return nil
}

// runFileActions handles the actions that a file has in place of lines.
func (r *run) runFileActions(file File) error {
	if file.Actions == nil {
		return nil
	}
	line := lexer.Position{File: file.Name}
	for a := range file.Actions {
		line.Line++
		if err := r.input.Reread(a, cmp.Or(a.Pos, line)); err != nil {
			return err
		}
		if err := r.runInputAction("", &r.input); err != nil {
			return err
		}
	}
	return nil
}

// runLine handles one line of input.
func (r *run) runLine(line *macro.Line) error {
	text, prefix := line.Text, ""
	a := &r.input
	switch {
	case isDirective(text):
		return nil
	case text == "" || text[0] == '#' || text[0] == '<':
		return r.sink.Text(text, line.Pos)
	case strings.HasPrefix(text, "$("): // The line starts with an undefined macro.
		end := strings.IndexByte(text, ')') + 1
		if end == 0 {
			return line.Pos.Errorf(`"$(" is never closed`)
		}
		prefix, text = text[:end], text[end:]
	}
	if err := a.Parse(text, line.Pos); err != nil {
		return err
	}
	return r.runInputAction(prefix, a)
}

// runInputAction handles an action of the input. A set action also sets a package attribute.
func (r *run) runInputAction(prefix string, a *lexer.Action) error {
	if a.Type != "set" {
		return r.transformAndWrite(prefix, a)
	}
	values := r.scope.pkg.record(a)
	err := r.transformAndWrite(prefix, a)
	r.scope.pkg.recordName(a, values)
	return err
}

// transformAndWrite transforms an action, and passes the result and all emitted lines to the sink. The prefix
// is the undefined macro that started the line, or ""; see [Sink].
func (r *run) transformAndWrite(prefix string, a *lexer.Action) error {
	var history *History
	if r.sink.Trace != nil {
		history = new(History)
	}
	r.emitted = r.emitted[:0]
	r.emitCount = 0
	r.scope.written = 0
	kept, err := r.apply(a, history, 0)
	if err != nil {
		return a.Pos.Wrap(err)
	}
	if history != nil {
		r.sink.Trace(history)
	}
	if !kept && r.sink.Dropped != nil {
		r.sink.Dropped(a)
	}
	if kept && a.Type != packageType { // The synthetic pkg action is never written, but what it emits is.
		if err := r.sink.Action(prefix, a); err != nil {
			return err
		}
	}
	for _, e := range r.emitted {
		if err := r.writeEmitted(prefix, e, a.Pos); err != nil {
			return err
		}
	}
	return nil
}

// writeEmitted passes an emitted line to the sink, unless the same line was emitted before.
func (r *run) writeEmitted(prefix string, e Emission, pos lexer.Position) error {
	text := prefix + e.Text
	if e.Action != nil {
		text += e.Action.String()
	}
	if r.printed[text] {
		return nil
	}
	r.printed[text] = true
	if e.Action == nil {
		return r.sink.Text(text, pos)
	}
	return r.sink.Action(prefix, e.Action)
}

// apply runs the transforms on the action and then on what they emit, depth first. The depth is 0 for an
// action of the input. The history is nil unless the sink wants a trace.
func (r *run) apply(a *lexer.Action, history *History, depth int) (kept bool, err error) {
	if history != nil && a.Type != packageType {
		history.Input = new(a.Clone())
	}
	emitted, kept, err := r.transform(a, history)
	if err != nil {
		return false, err
	}
	for _, e := range emitted {
		r.emitCount++
		switch {
		case depth >= maxEmitDepth && e.Action != nil:
			err := fmt.Errorf("emitted actions emit others deeper than the limit of %d", maxEmitDepth)
			return false, errorInTransform(e.directive, err)
		case r.emitCount > maxEmitted:
			err := fmt.Errorf("one line emits more than the limit of %d actions", maxEmitted)
			return false, errorInTransform(e.directive, err)
		}
		if err := r.applyEmitted(e, history, depth+1); err != nil {
			return false, err
		}
	}
	return kept, nil
}

// applyEmitted queues an emission for output, and transforms its action. The emission is queued
// first, so that it comes before what it emits in turn. If a transform drops the action, the
// emission is removed from the queue.
func (r *run) applyEmitted(e Emission, parent *History, depth int) error {
	slot := len(r.emitted)
	r.emitted = append(r.emitted, e)
	if e.Action == nil {
		return nil
	}
	var history *History
	if parent != nil {
		history = &History{Emitter: e.directive}
		parent.Emitted = append(parent.Emitted, history)
	}
	kept, err := r.apply(e.Action, history, depth)
	if !kept {
		r.emitted = slices.Delete(r.emitted, slot, slot+1)
	}
	return err
}

// transform passes the action through each transform that matches, until a transform drops the action.
func (r *run) transform(a *lexer.Action, history *History) (emitted []Emission, kept bool, err error) {
	x := r.indexFor(a)
	// A line of a patch from mogrify diff already describes its entry as the transforms would leave it.
	if len(x.transforms) == 0 || patch.Is(a) {
		return nil, true, nil
	}
	s := &r.scope
	s.Action = a
	s.Dropped = false
	s.Emitted = nil
	candidates := cursor{index: x}
	candidates.start(a)
	for t := candidates.next(); t != nil && !s.Dropped; t = candidates.next() {
		ok, err := t.matches(a)
		if ok {
			err = r.applyTransform(t, history)
			candidates.update(a, s.changedAttr) // The change may make later transforms match.
		}
		if err != nil {
			return nil, false, errorInTransform(t.line, err)
		}
	}
	return s.Emitted, !s.Dropped, nil
}

// errorInTransform adds the position of a transform to err.
func errorInTransform(transform *macro.Line, err error) error {
	return fmt.Errorf("in the transform at %w", transform.Pos.Wrap(err))
}

// applyTransform applies a transform that matches.
func (r *run) applyTransform(t *transform, history *History) (err error) {
	s := &r.scope
	if s.written > maxWritten {
		return errors.New("transforms make more than the limit of 256 MiB from one line")
	}
	if !t.used.Load() { // Storing every time would make the workers contend for the cache line.
		t.used.Store(true)
		for _, part := range t.merged {
			part.used.Store(true)
		}
	}
	s.directive = t.line
	s.groups = s.groups[:0]
	if t.op.usesGroups {
		s.groups, err = t.appendGroups(s.groups, s.Action)
		if err != nil {
			return err
		}
	}
	if history == nil {
		return t.op.Apply(s)
	}
	return history.apply(t, s)
}
