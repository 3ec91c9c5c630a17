// Package rule changes a whole tree. Rule lines and a [tree.Tree] go in, and the tree is
// changed in place. [Parse] reads a rule line, which has a stage, tests in the language
// of mksquashfs's actions, and operations. A [Runner] then applies the rules of one stage
// to the tree.
//
// Start reading at rule.go, and then run.go. The table of tests is in tests.go, and the
// table of operations is in operation.go.
//
// The compilers of other languages use [Call], [CutCall] and [CheckTests] to write and
// read tests, and [ParseMode] to read modes.
package rule

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// A Rule is a parsed rule line. Only one [Runner] may use it at a time.
type Rule struct {
	Turn Turn           // when the rule runs: its stage and priority
	Pos  lexer.Position // where the user wrote the rule, before any compiler translated it
	Text string         // the tests and operations, for use in messages
	Used bool           // whether the rule has matched an entry
	// Warnings report parts of the rule that are allowed but have no effect.
	Warnings []error
	// Deprecated: Use Warnings, which is the same.
	Slips []error

	when  []*expr // the tests, all of which an entry must pass
	do    []operation
	log   string // which results of the last test to log: "all", "true", "false", or "" for none
	label string // the name of the rule in log lines
	needs needs  // the union of what the tests need

	// prepare holds functions that run before each pass over the tree.
	prepare []func(*Runner) error
	// requiredName is the name that an entry must have for the rule to have any effect.
	// It is "" if there is no such name, or if the name is not known.
	requiredName string
	// dropsFirst is set if the first operation is drop.
	dropsFirst bool
	// cumulative is set if an operation builds on the old value of an attribute. Such a
	// rule must change an inode only once, however many names the inode has.
	cumulative bool
}

// Parse reads a rule line.
func Parse(a *lexer.Action) (*Rule, error) {
	origin := a.Origin()
	r := &Rule{Pos: lexer.Position{File: origin.File, Line: origin.Line}, log: a.Get("log"), label: a.Get("label")}
	if err := r.parseHead(a); err != nil {
		return nil, r.Pos.Wrap(err)
	}
	tests := a.Values("when")
	operations := a.Values("do")
	for i, text := range tests {
		e, err := parseExpr(text, r)
		syntax, isSyntax := errors.AsType[*SyntaxError](err)
		if isSyntax && origin.Column > 0 && i == len(tests)-1 {
			// The origin points at the text of the last test, so the error can name its column.
			origin.Column += syntax.Offset
			return nil, origin.Wrap(err)
		}
		if isSyntax { // parseExpr returns no other kind of error.
			return nil, r.Pos.Errorf("column %d of when=%s: %w", syntax.Offset+1, lexer.Quote(lexer.Shorten(text)), err)
		}
		r.when = append(r.when, e)
	}
	for _, text := range operations {
		op, err := parseOperation(text, r)
		if err != nil {
			return nil, r.Pos.Wrap(err)
		}
		r.do = append(r.do, op)
		r.cumulative = r.cumulative || isCumulative(text, stages[r.Turn.Stage])
	}
	// If the first test passes only entries with a certain name, the rule can skip all other entries.
	// A rule that logs must see every entry.
	if first := r.when[0]; !first.negated && r.log == "" {
		r.requiredName = first.requiredName
	}
	r.dropsFirst = strings.TrimSpace(operations[0]) == "drop"
	r.Text = strings.Join(tests, " && ") + " -> " + strings.Join(operations, "; ")
	if r.label == "" {
		r.label = strings.Join(operations, "; ")
	}
	r.Slips = r.Warnings
	return r, nil
}

// parseHead checks which attributes a rule line has, and reads its stage and priority.
func (r *Rule) parseHead(a *lexer.Action) (err error) {
	switch {
	case len(a.Lookup("when")) == 0:
		return errors.New("a rule needs when=TEST; for every entry, write when=true")
	case len(a.Lookup("do")) == 0:
		return errors.New("a rule needs do=OPERATION")
	case !slices.Contains([]string{"", "all", "true", "false"}, r.log):
		return fmt.Errorf("log=%s: it must be all, true or false", r.log)
	}
	known := []string{"stage", "priority", "when", "do", "log", "label", "origin"}
	for _, attr := range a.Attrs {
		// An unknown attribute is only a warning, because a transform that is meant for all lines may have
		// added it. A name with a dot, such as squashfs.compress, gets no warning.
		if !slices.Contains(known, attr.Name) && !strings.Contains(attr.Name, ".") {
			r.warnf("%s= has no effect on a rule; its tests go in when=", attr.Name)
		}
	}
	r.Turn, err = ParseTurn(a.Get("stage"), a.Get("priority"))
	return err
}

// warnf adds a warning that names the rule's position.
func (r *Rule) warnf(format string, args ...any) {
	r.Warnings = append(r.Warnings, r.Pos.Errorf(format, args...))
}

// RunsPrograms reports whether the rule has an exec test.
func (r *Rule) RunsPrograms() bool { return r.needs&needsShell != 0 }

// ReadsStat reports whether a test of the rule would use what scan --stat records.
func (r *Rule) ReadsStat() bool { return r.needs&needsStat != 0 }

// CheckTests returns a [*SyntaxError] if text is not a valid test in the given stage.
func CheckTests(stage, text string) error {
	turn, err := ParseTurn(stage, "")
	if err == nil {
		_, err = parseExpr(text, &Rule{Turn: turn})
	}
	return err
}

// Excludes reports whether one of the rules is certain to drop an entry of the given kind
// at path in the stage "exclude". A scan can then skip the entry. Only rules whose tests
// need nothing but the path and the kind are considered. Excludes is safe for concurrent
// use.
func Excludes(rules []*Rule, path string, kind tree.Kind) bool {
	// The tests run on a made-up entry, in a tree that has only this path.
	s := new(Runner).newSubject(tree.NewRoot().Descend(path))
	s.Kind = kind
	// The root, whose depth is 0, is never excluded.
	return s.depth > 0 && slices.ContainsFunc(rules, func(r *Rule) bool {
		if r.requiredName != "" && r.requiredName != s.node.Name() {
			return false
		}
		if !r.dropsFirst || r.needs != 0 || !stages[r.Turn.Stage].partialTree {
			return false
		}
		fails := func(e *expr) bool { return !e.eval(s) }
		return !slices.ContainsFunc(r.when, fails)
	})
}
