// Package transform runs pkgmogrify's <transform> directives. Logical lines go in, and
// transformed actions come out through a [Sink]. [Compile] gathers the directives among the
// lines of all the inputs. [Program.Run] parses the other lines into actions, and passes each
// action through every transform. Rules reuse the operations through [ParseOperation].
//
// Start reading at [Compile] and [Program.Run]. The files index.go and parallel.go are fast
// paths, which change no result.
package transform

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"sync/atomic"

	"mogrify/lexer"
	"mogrify/macro"
	"mogrify/transform/pyre"
)

// A Program is a set of inputs, ready to run.
type Program struct {
	files      []File
	transforms []*transform
}

// A File is one input that was named on the command line, with its includes.
type File struct {
	Name  string
	Lines []macro.Line

	// Actions, if set, take the place of Lines. They are treated as if they had been printed
	// and read back, so [lexer.Action.Protect] must have been called on each. No macro changes
	// them. An action without a position gets the position that its line would have. Each run
	// ranges over the actions once, and neither keeps nor changes any of them.
	Actions iter.Seq[*lexer.Action]
}

// A transform is one directive.
type transform struct {
	line     *macro.Line
	types    []string // the types of action that the transform applies to; empty for any type
	criteria []criterion
	op       Operation
	used     atomic.Bool  // whether the transform has matched an action
	merged   []*transform // the transforms that an index has merged into this one, if any
}

// A criterion holds if the action has the attribute, and all its values match the pattern.
type criterion struct {
	name    string
	text    string // the pattern as it was written
	pattern *pyre.Regexp
}

// An UpstreamError is the line <error MESSAGE>, which a command that failed
// prints in place of its stream.
type UpstreamError struct{ Message string }

func (e *UpstreamError) Error() string { return "an earlier command failed: " + e.Message }

// An UnknownDirectiveError reports a line in angle brackets that is not a known directive.
type UnknownDirectiveError struct{ Name string }

func (e *UnknownDirectiveError) Error() string {
	suggestion := lexer.Suggest(e.Name, []string{"include", "transform"})
	return fmt.Sprintf("unknown directive %q%s", lexer.Shorten(e.Name), suggestion)
}

// Compile parses and checks every directive in files.
func Compile(files []File) (*Program, error) {
	p := &Program{files: files}
	for _, file := range files {
		for i := range file.Lines {
			if line := &file.Lines[i]; isDirective(line.Text) {
				if err := p.add(line); err != nil {
					return nil, err
				}
			}
		}
	}
	return p, nil
}

// isDirective reports whether a line is in angle brackets. An <include> does not count: such
// a line gets here only if the option -i has kept it from being expanded, and is then passed on as text.
func isDirective(text string) bool {
	return len(text) > 1 && text[0] == '<' && text[len(text)-1] == '>' && !strings.HasPrefix(text, "<include")
}

// add parses a directive, and appends it to the program's transforms.
func (p *Program) add(line *macro.Line) error {
	body := line.Text[1 : len(line.Text)-1]
	if message, ok := strings.CutPrefix(body, "error "); ok {
		return &UpstreamError{message}
	}
	rest, ok := strings.CutPrefix(body, "transform")
	if !ok {
		name, _ := cutWord(body)
		return line.Pos.Wrap(&UnknownDirectiveError{name})
	}
	if rest != "" && rest[0] != '-' { // pkgmogrify skips one character here, so "<transforms" works too.
		_, size := lexer.DecodeRune(rest)
		rest = rest[size:]
	}
	t := &transform{line: line}
	p.transforms = append(p.transforms, t)
	return line.Pos.Wrap(t.parse(rest))
}

// parse reads the types, the criteria and the operation of a transform.
func (t *transform) parse(text string) error {
	match, operation, ok := strings.Cut(text, "->")
	if !ok {
		return errors.New(`a transform needs "->" before its operation`)
	}
	for match = lexer.Trim(match); match != ""; match = lexer.Trim(match) {
		word, rest := cutWord(match)
		name, _, isCriterion := strings.Cut(word, "=")
		if !isCriterion {
			t.types = append(t.types, word)
			match = rest
			continue
		}
		var err error
		match, err = t.parseCriterion(name, match[len(name)+1:])
		if err != nil {
			return err
		}
	}
	return t.op.parse(operation)
}

// parseCriterion reads the pattern at the start of text, and returns the rest.
func (t *transform) parseCriterion(name, text string) (string, error) {
	if name == "" || strings.ContainsAny(name, `"'`) {
		return "", fmt.Errorf("%q cannot be the name of an attribute", lexer.Shorten(name))
	}
	if slices.ContainsFunc(t.criteria, func(c criterion) bool { return c.name == name }) {
		return "", fmt.Errorf("%s is matched twice; join the patterns with (?=...)", name)
	}
	value, rest := cutWord(text)
	if value == "" || value[0] == '"' || value[0] == '\'' {
		var err error
		value, rest, err = lexer.CutValue(text)
		if err != nil {
			return "", fmt.Errorf("%s= %w", name, err)
		}
	}
	pattern, err := pyre.Compile(value)
	t.criteria = append(t.criteria, criterion{name, value, pattern})
	return rest, err
}

// matches reports whether a meets all the criteria. The index has already checked the type.
func (t *transform) matches(a *lexer.Action) (bool, error) {
	for i := range t.criteria {
		c := &t.criteria[i]
		values := a.Lookup(c.name)
		if len(values) == 0 {
			return false, nil
		}
		for j := range values {
			if ok, err := c.pattern.Match(values[j].Value); !ok {
				return false, err
			}
		}
	}
	return true, nil
}

// appendGroups appends what %<1> and so on stand for, in an action that matches.
func (t *transform) appendGroups(groups []pyre.Group, a *lexer.Action) (_ []pyre.Group, err error) {
	for i := range t.criteria {
		c := &t.criteria[i]
		values := a.Lookup(c.name)
		for j := range values {
			groups, err = c.pattern.AppendGroups(groups, values[j].Value)
			if err != nil {
				return nil, err
			}
		}
	}
	return groups, nil
}

// Empty reports whether the program has no transforms.
func (p *Program) Empty() bool { return len(p.transforms) == 0 }

// Unused returns the transforms that have not matched any action.
func (p *Program) Unused() []macro.Line {
	var lines []macro.Line
	for _, t := range p.transforms {
		if !t.used.Load() {
			lines = append(lines, *t.line)
		}
	}
	return lines
}

// Explain extends err with notes on the macros in each line of files that err points to, and quotes
// those lines as they are after substitution; see [macro.Explain].
func Explain(err error, files []File) error {
	lines := make([][]macro.Line, len(files))
	for i, file := range files {
		lines[i] = file.Lines
	}
	return macro.Explain(err, lines...)
}
