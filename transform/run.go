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
	maxEmitDepth = 500
	maxEmitted   = 1_000_000 // for one line of input
	maxWritten   = 256 << 20 // by all the operations for one line of input
)

// A Sink takes what a run produces, in order. An action that it gets is valid
// only during the call.
type Sink struct {
	// Action takes an action that came through. Prefix is an undefined macro
	// that stood before it.
	Action func(prefix string, a *lexer.Action) error
	// Line, if set, may be given an action's line in place of a call of Action,
	// in the parts of [lexer.Printer.AppendStart]. That lets other cores print.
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
	sink    Sink
	emitted []Emission      // by the current line of input, in the order of output
	count   int             // of all that the current line has emitted so far
	printed map[string]bool // emitted lines are printed once
	input   lexer.Action    // the current line of input
	scope   Scope
	indexes []*index // one for each type of action met so far
}

func (p *Program) newRun(sink Sink) *run {
	return &run{Program: p, sink: sink, printed: map[string]bool{}, scope: Scope{Print: sink.Print}}
}

// Run passes every line that is not a directive to sink.
func (p *Program) Run(sink Sink) error {
	r := p.newRun(sink)
	return r.all(r.lines)
}

// all gives the lines of each file to handle, and then has its pkg action meet the transforms.
func (r *run) all(handle func([]macro.Line) error) error {
	for _, file := range r.files {
		r.scope.pkg = packageAttrs{set: map[string][]string{}}
		if err := handle(file.Lines); err != nil {
			return err
		}
		if err := r.ready(file); err != nil {
			return err
		}
		pkg := r.scope.pkg.finish(file.Name)
		if pkg != nil {
			if err := r.action("", pkg); err != nil {
				return err
			}
		}
	}
	return nil
}

// inTurn handles lines one after the other.
func (r *run) inTurn(lines []macro.Line) error {
	for i := range lines {
		if err := r.line(&lines[i]); err != nil {
			return err
		}
	}
	return nil
}

// ready handles the actions that a file has in place of lines.
func (r *run) ready(file File) error {
	if file.Actions == nil {
		return nil
	}
	line := lexer.Position{File: file.Name}
	for a := range file.Actions {
		line.Line++
		if err := r.input.Reread(a, cmp.Or(a.Pos, line)); err != nil {
			return err
		}
		if err := r.parsed("", &r.input); err != nil {
			return err
		}
	}
	return nil
}

// line handles one line of input.
func (r *run) line(line *macro.Line) error {
	text, prefix, a := line.Text, "", &r.input
	switch {
	case isDirective(text):
		return nil
	case text == "" || text[0] == '#' || text[0] == '<':
		return r.sink.Text(text, line.Pos)
	case strings.HasPrefix(text, "$("):
		end := strings.IndexByte(text, ')') + 1
		if end == 0 {
			return line.Pos.Errorf(`"$(" is never closed`)
		}
		prefix, text = text[:end], text[end:]
	}
	if err := a.Parse(text, line.Pos); err != nil {
		return err
	}
	return r.parsed(prefix, a)
}

// parsed handles an action of the input.
func (r *run) parsed(prefix string, a *lexer.Action) error {
	if a.Type != "set" {
		return r.action(prefix, a)
	}
	values := r.scope.pkg.record(a)
	err := r.action(prefix, a)
	r.scope.pkg.recordName(a, values)
	return err
}

// action transforms an action of the input, and writes all that comes of it.
func (r *run) action(prefix string, a *lexer.Action) error {
	var history *History
	if r.sink.Trace != nil {
		history = new(History)
	}
	r.emitted, r.count, r.scope.written = r.emitted[:0], 0, 0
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
	if kept && a.Type != packageType {
		if err := r.sink.Action(prefix, a); err != nil {
			return err
		}
	}
	for _, e := range r.emitted {
		if err := r.write(prefix, e, a.Pos); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) write(prefix string, e Emission, pos lexer.Position) error {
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

// apply runs the transforms on a and then on what they emit, depth first.
func (r *run) apply(a *lexer.Action, history *History, depth int) (kept bool, err error) {
	if history != nil && a.Type != packageType {
		history.Input = new(a.Clone())
	}
	emitted, kept, err := r.transform(a, history)
	if err != nil {
		return false, err
	}
	for _, e := range emitted {
		r.count++
		switch {
		case depth >= maxEmitDepth && e.Action != nil:
			return false, blame(e.by, fmt.Errorf("emitted actions emit others deeper than the limit of %d", maxEmitDepth))
		case r.count > maxEmitted:
			return false, blame(e.by, fmt.Errorf("one line emits more than the limit of %d actions", maxEmitted))
		}
		if err := r.applyEmitted(e, history, depth+1); err != nil {
			return false, err
		}
	}
	return kept, nil
}

func (r *run) applyEmitted(e Emission, parent *History, depth int) error {
	slot := len(r.emitted)
	r.emitted = append(r.emitted, e)
	if e.Action == nil {
		return nil
	}
	var history *History
	if parent != nil {
		history = &History{Emitter: e.by}
		parent.Emitted = append(parent.Emitted, history)
	}
	kept, err := r.apply(e.Action, history, depth)
	if !kept {
		r.emitted = slices.Delete(r.emitted, slot, slot+1)
	}
	return err
}

// transform passes a through each transform that matches, until one drops it.
func (r *run) transform(a *lexer.Action, history *History) (emitted []Emission, kept bool, err error) {
	x := r.index(a)
	if len(x.transforms) == 0 || patch.Is(a) {
		return nil, true, nil
	}
	s, c := &r.scope, cursor{index: x}
	s.Action, s.Dropped, s.Emitted = a, false, nil
	c.start(a)
	for t := c.next(); t != nil && !s.Dropped; t = c.next() {
		ok, err := t.matches(a)
		if ok {
			err = r.step(t, history)
			c.update(a, s.changed)
		}
		if err != nil {
			return nil, false, blame(t.line, err)
		}
	}
	return s.Emitted, !s.Dropped, nil
}

func blame(transform *macro.Line, err error) error {
	return fmt.Errorf("in the transform at %w", transform.Pos.Wrap(err))
}

// step applies a transform that matches.
func (r *run) step(t *transform, history *History) (err error) {
	s := &r.scope
	if s.written > maxWritten {
		return errors.New("transforms make more than the limit of 256 MiB from one line")
	}
	if !t.used.Load() { // a store each time would have the cores contend
		t.used.Store(true)
		for _, part := range t.parts {
			part.used.Store(true)
		}
	}
	s.by, s.groups = t.line, s.groups[:0]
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
