// Package rule changes a whole tree. [Parse] reads a rule line: a stage, tests
// in mksquashfs's language, and operations. A [Runner] then passes the tree
// through the rules of one stage. The compilers use [Call], [CutCall] and
// [CheckTests] to write and read the test language, and [ParseMode] is the one
// mode parser.
package rule

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// A stage says how the rules of that name meet the tree.
type stage struct {
	name  string
	order order
	root  bool // the root is tested too
	local bool // tests cannot look at other entries

	// chmodNames has chmod change a hard link once for each name that passes,
	// as muddle and the actions of mksquashfs do.
	chmodNames bool
}

type order int

const (
	ruleByRule order = iota // each rule sees the whole tree before the next starts
	topDown                 // each entry meets all rules, a directory before its children
	inWalks                 // likewise, but only the rules of one of [walks] at a time
	bottomUp                // each entry meets all rules, in the rounds of [Runner.rounds]
)

var stages = []stage{
	{name: "bootstrap", root: true},
	{name: "early", root: true},
	{name: "packages", root: true},
	{name: "files", root: true},
	{name: "stat", root: true},
	{name: "config", root: true},
	{name: "late", root: true},
	{name: "remove", root: true},
	{name: "post", root: true},
	{name: "instruct", root: true, chmodNames: true},
	{name: "exclude", order: topDown, local: true},
	{name: "modify", order: inWalks, root: true, chmodNames: true},
	{name: "move", order: topDown},
	{name: "prune", order: bottomUp},
	{name: "empty", order: bottomUp},
	{name: "xattrs", order: inWalks, root: true},
}

// A Turn is when a line takes effect. Lines with equal turns keep their order.
type Turn struct{ Stage, Priority int }

// Compare orders turns from the first to the last.
func (t Turn) Compare(other Turn) int {
	return slices.Compare([]int{t.Stage, t.Priority}, []int{other.Stage, other.Priority})
}

// Name returns the name of the turn's stage.
func (t Turn) Name() string { return stages[t.Stage].name }

// ParseTurn reads the values of stage= and priority=. The latter may be empty.
func ParseTurn(name, priority string) (t Turn, err error) {
	t.Stage = slices.IndexFunc(stages, func(s stage) bool { return s.name == name })
	if t.Stage < 0 {
		var names []string
		for _, s := range stages {
			names = append(names, s.name)
		}
		return t, fmt.Errorf("unknown stage %q%s", lexer.Shorten(name), lexer.Suggest(name, names))
	}
	if priority != "" {
		t.Priority, err = strconv.Atoi(priority)
		if err != nil {
			return t, fmt.Errorf("the priority %q is not a whole number", lexer.Shorten(priority))
		}
	}
	return t, nil
}

// A Rule is a parsed rule line. It belongs to one [Runner] at a time.
type Rule struct {
	Turn Turn
	Pos  lexer.Position // where it was written, before any compiler
	Text string         // its tests and operations, for people
	Used bool           // it has matched an entry
	// Warnings are of likely mistakes: what is allowed, but has no effect.
	Warnings []error
	// Deprecated: Use Warnings, which is the same.
	Slips []error

	when    []*expr
	do      []operation
	log     string // "all", "true", "false" or ""
	label   string
	prepare []func(*Runner) error // before each pass over the tree
	needs   needs                 // of all its tests
	only    string                // the one name that it can have an effect for; "" if that is not known
	drops   bool                  // that is its first operation
	once    bool                  // it builds on old values, so it must change an inode only once
}

// Parse reads a rule line.
func Parse(a *lexer.Action) (*Rule, error) {
	origin := a.Origin()
	r := &Rule{Pos: lexer.Position{File: origin.File, Line: origin.Line}, log: a.Get("log"), label: a.Get("label")}
	if err := r.parseHead(a); err != nil {
		return nil, r.Pos.Wrap(err)
	}
	tests, operations := a.Values("when"), a.Values("do")
	for i, text := range tests {
		e, err := parseExpr(text, r)
		syntax, bad := errors.AsType[*SyntaxError](err)
		if bad && origin.Column > 0 && i == len(tests)-1 {
			origin.Column += syntax.Offset // the last test is the text at the origin
			return nil, origin.Wrap(err)
		}
		if bad {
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
		r.once = r.once || accumulates(text, stages[r.Turn.Stage])
	}
	if first := r.when[0]; !first.negated && r.log == "" {
		r.only = first.only
	}
	r.drops = strings.TrimSpace(operations[0]) == "drop"
	r.Text = strings.Join(tests, " && ") + " -> " + strings.Join(operations, "; ")
	if r.label == "" {
		r.label = strings.Join(operations, "; ")
	}
	r.Slips = r.Warnings
	return r, nil
}

func (r *Rule) parseHead(a *lexer.Action) (err error) {
	switch {
	case len(a.Lookup("when")) == 0:
		return errors.New("a rule needs when=TEST; for every entry, write when=true")
	case len(a.Lookup("do")) == 0:
		return errors.New("a rule needs do=OPERATION")
	case !slices.Contains([]string{"", "all", "true", "false"}, r.log):
		return fmt.Errorf("log=%s: it is all, true or false", r.log)
	}
	known := []string{"stage", "priority", "when", "do", "log", "label", "origin"}
	for _, attr := range a.Attrs {
		// No error, since a transform that is meant for all lines may have added it.
		if !slices.Contains(known, attr.Name) && !strings.Contains(attr.Name, ".") {
			r.Warnings = append(r.Warnings, r.Pos.Errorf("%s= has no effect on a rule; its tests go in when=", attr.Name))
		}
	}
	r.Turn, err = ParseTurn(a.Get("stage"), a.Get("priority"))
	return err
}

// RunsPrograms reports whether the rule has an exec test.
func (r *Rule) RunsPrograms() bool { return r.needs&needsShell != 0 }

// ReadsStat reports whether a test of the rule would use what scan --stat records.
func (r *Rule) ReadsStat() bool { return r.needs&needsStat != 0 }

// CheckTests returns a [*SyntaxError] if text cannot be a test in that stage.
func CheckTests(stage, text string) error {
	turn, err := ParseTurn(stage, "")
	if err == nil {
		_, err = parseExpr(text, &Rule{Turn: turn})
	}
	return err
}

// Excludes reports whether one of rules is sure to drop an entry of that kind at
// path in the stage exclude, so that a scan need not look into it. It is safe
// for concurrent use.
func Excludes(rules []*Rule, path string, kind tree.Kind) bool {
	s := new(Runner).subject(tree.NewRoot().Descend(path))
	s.Kind = kind
	return s.depth > 0 && slices.ContainsFunc(rules, func(r *Rule) bool {
		return (r.only == "" || r.only == s.node.Name()) && r.drops &&
			r.needs == 0 && stages[r.Turn.Stage].local && !slices.ContainsFunc(r.when, func(e *expr) bool { return !e.eval(s) })
	})
}
