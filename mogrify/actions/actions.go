// Package actions compiles the actions of mksquashfs. Text such as
// "exclude@name(*.o)" goes in, and rule lines come out that have been checked as
// far as that can be done without a tree. See [Compiler].
package actions

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/statement"
	"mogrify/transform/rule"
)

// A Log says for which results an action reports its tests.
type Log string

// The kinds of action: -action, -log-action, -true-action and -false-action.
const (
	LogNone  Log = ""
	LogAll   Log = "all"
	LogTrue  Log = "true"
	LogFalse Log = "false"
)

// A Compiler compiles actions. Its zero value is ready for use.
type Compiler struct {
	Log  Log
	Warn func(message string) // if set, is told of what likely means something else

	// Dereference accepts that action, which no rule can carry out. It becomes one
	// that does nothing and has [BrokenLinks], and the caller follows what passes.
	Dereference bool
}

// BrokenLinks is the attribute of the rule for the action dereference. It says what
// becomes of a link that cannot be followed: keep or delete.
const BrokenLinks = "dereference.broken"

// File compiles the text of the action file name.
func (c Compiler) File(name, text string) ([]lexer.Action, error) {
	statements, err := statement.Split(name, text)
	if err != nil {
		return nil, err
	}
	lines := make([]lexer.Action, len(statements))
	for i := range statements {
		lines[i], err = c.compile(&statements[i])
		if err != nil {
			return nil, err
		}
	}
	return lines, nil
}

// One compiles an action that was given at pos, as an argument is.
func (c Compiler) One(text string, pos lexer.Position) (lexer.Action, error) {
	s := statement.New(text, pos)
	return c.compile(&s)
}

func (c Compiler) compile(s *statement.Statement) (line lexer.Action, err error) {
	name, args, tests, err := rule.CutCall(s.Text)
	if syntax, ok := errors.AsType[*rule.SyntaxError](err); ok {
		return line, s.At(syntax.Offset).Wrap(syntax)
	}
	k, err := findKind(name, len(args))
	if err != nil {
		return line, s.At(0).Wrap(err)
	}
	operations, err := k.operations(args)
	if err != nil {
		return line, s.At(0).Errorf("%s: %w", name, err)
	}

	if at := strings.Index(s.Text[:tests], `\`); name == "xattrs-add" && at >= 0 && c.Warn != nil &&
		strings.Contains(args[0], "=0t") && !strings.Contains(args[0], `\`) {
		c.Warn(s.At(at).String() + `: as in mksquashfs, a single backslash is dropped; write \\000 for a byte in octal`)
	}

	attrs := []string{"stage", k.stage, "priority", k.priority}
	if name == "empty" {
		reason := rule.Call("empty", args...)
		if err := rule.CheckTests(k.stage, reason); err != nil {
			return line, s.At(0).Wrap(err)
		}
		attrs = append(attrs, "when", reason)
	}
	if name == "dereference" && !c.Dereference {
		return line, s.At(0).Errorf("dereference: rules never read the host, so only mogrify mksquashfs has this action")
	}
	if name == "dereference" {
		attrs = append(attrs, BrokenLinks, cmp.Or(strings.Join(args, ""), "keep"))
	}
	if c.Log != LogNone || name == "dereference" {
		attrs = append(attrs, "when", k.only)
	}
	if c.Log != LogNone {
		if args != nil {
			name += "(" + strings.Join(args, ",") + ")"
		}
		attrs = append(attrs, "log", string(c.Log), "label", name)
	}
	if syntax, ok := errors.AsType[*rule.SyntaxError](rule.CheckTests(k.stage, s.Text[tests:])); ok {
		return line, s.At(tests + syntax.Offset).Wrap(syntax)
	}
	when := s.Text[tests:]
	if !strings.ContainsAny(when, `"\`) { // then a tab is only a blank, and need not be escaped
		when = strings.ReplaceAll(when, "\t", " ")
	}
	attrs = append(attrs, "when", when)
	for _, op := range operations {
		attrs = append(attrs, "do", op)
	}
	line = lexer.New("rule", s.At(tests), attrs...)
	_, err = rule.Parse(&line)
	return line, err
}

func findKind(name string, args int) (*kind, error) {
	i := slices.IndexFunc(kinds, func(k kind) bool { return k.name == name })
	if i < 0 {
		var names []string
		for _, k := range kinds {
			names = append(names, k.name)
		}
		return nil, fmt.Errorf("unknown action %q%s", lexer.Shorten(name), lexer.Suggest(name, names))
	}
	return &kinds[i], rule.CheckCount(name, args, kinds[i].least, kinds[i].most)
}
