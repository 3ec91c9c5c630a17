package transform

import (
	"fmt"
	"slices"

	"mogrify/lexer"
	"mogrify/macro"
)

// A History is what the transforms did to an action.
type History struct {
	// Input is the action as it was read or emitted. It is nil for the synthetic "pkg" action,
	// which holds the package's attributes.
	Input   *lexer.Action
	Steps   []Step
	Emitter *macro.Line // the transform that emitted Input, if one did
	Emitted []*History  // the histories of the actions that were emitted for Input
}

// A Step is a transform that changed an action.
type Step struct {
	Transform macro.Line
	Result    *lexer.Action // nil if the transform dropped the action
	quiet     bool          // whether Comments leaves this change out, as pkgmogrify -v does
}

// apply applies a transform that matches, and records what it changes.
func (h *History) apply(t *transform, s *Scope) error {
	before := s.Action.Clone()
	if err := t.op.Apply(s); err != nil {
		return err
	}
	if s.Dropped {
		h.Steps = append(h.Steps, Step{Transform: *t.line})
	} else if before.Payload != s.Action.Payload || !slices.Equal(before.Attrs, s.Action.Attrs) {
		// pkgmogrify -v does not report a new payload, or a value that is added to a list.
		old := before.Lookup(s.changedAttr)
		quiet := before.Payload != s.Action.Payload || t.op.verb.name == "add" && len(old) > 0 && old[0].List
		h.Steps = append(h.Steps, Step{*t.line, new(s.Action.Clone()), quiet})
	}
	return nil
}

// Comments returns the lines that pkgmogrify -v prints before an action. A dropped or missing
// action appears as Python's "None".
func (h *History) Comments() []string {
	var lines []string
	for _, step := range h.Steps {
		if step.quiet {
			continue
		}
		result, at := "None", step.Transform.Pos
		if step.Result != nil {
			result = step.Result.String()
		}
		lines = append(lines,
			fmt.Sprintf("# Applied: %s (file %s line %d)", step.Transform.Text, at.File, at.Line),
			"#  Result: "+result)
	}
	for _, emitted := range h.Emitted {
		lines = append(lines, emitted.Comments()...)
	}
	if lines == nil {
		return nil
	}
	input := "None"
	if h.Input != nil {
		input = h.Input.String()
	}
	return append([]string{"#  Action: " + input}, lines...)
}
