// Package actions compiles the actions of mksquashfs. Text such as "exclude@name(*.o)"
// goes in, and one rule line for each action comes out. The rules have been checked as
// far as is possible without a tree.
//
// Start reading at [Compiler]. The table in table.go says what each action becomes.
package actions

import (
	"cmp"
	"errors"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/statement"
	"mogrify/transform/rule"
)

// A Log says for which results of its tests an action writes to the log.
type Log string

// These values stand for the mksquashfs options -action, -log-action,
// -true-action and -false-action.
const (
	LogNone  Log = ""
	LogAll   Log = "all"
	LogTrue  Log = "true"
	LogFalse Log = "false"
)

// A Compiler compiles actions. Its zero value is ready for use.
type Compiler struct {
	Log Log

	// Warn, if set, is called for an action that is valid but is probably a mistake.
	Warn func(message string)

	// Dereference allows the action "dereference", which no rule can carry out. The
	// action becomes a rule that changes nothing and has the attribute [BrokenLinks].
	// The caller must itself follow the symbolic links that pass the rule's tests.
	Dereference bool
}

// BrokenLinks is the attribute that marks the rule of a "dereference" action. Its value,
// "keep" or "delete", says what happens to a symbolic link that cannot be followed.
const BrokenLinks = "dereference.broken"

// File compiles the text of an action file. The name of the file is used in positions.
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

// One compiles a single action, such as a command-line argument, that starts at pos.
func (c Compiler) One(text string, pos lexer.Position) (lexer.Action, error) {
	s := statement.New(text, pos)
	return c.compile(&s)
}

// compile compiles one action, which has the form NAME(ARG, ...)@TESTS. A rule may have
// several "when" attributes, and an entry must pass them all.
func (c Compiler) compile(s *statement.Statement) (line lexer.Action, err error) {
	name, args, testsOffset, err := rule.CutCall(s.Text)
	if syntax, ok := errors.AsType[*rule.SyntaxError](err); ok {
		return line, s.At(syntax.Offset).Wrap(syntax)
	}
	def, err := findDefinition(name, len(args))
	if err != nil {
		return line, s.At(0).Wrap(err)
	}
	operations, err := def.operations(args)
	if err != nil {
		return line, s.At(0).Errorf("%s: %w", name, err)
	}

	// The attributes are names and values in turn. [lexer.New] leaves out those whose value is empty.
	attrs := []string{"stage", def.stage, "priority", def.priority}
	switch name {
	case "xattrs-add":
		c.warnOfDroppedBackslash(s, testsOffset, args[0])
	case "empty":
		// The argument of this action, such as "excluded", becomes a test of its own.
		emptyTest := rule.Call("empty", args...)
		if err := rule.CheckTests(def.stage, emptyTest); err != nil {
			return line, s.At(0).Wrap(err)
		}
		attrs = append(attrs, "when", emptyTest)
	case "dereference":
		if !c.Dereference {
			return line, s.At(0).Errorf("dereference: rules never read the host, " +
				"so only mogrify mksquashfs has this action")
		}
		attrs = append(attrs, BrokenLinks, cmp.Or(strings.Join(args, ""), "keep")) // There is at most one argument.
	}
	// Limit the rule to the entries that the action can affect. No other entry may appear in a log, or
	// reach the caller that follows links for "dereference".
	if c.Log != LogNone || name == "dereference" {
		attrs = append(attrs, "when", def.appliesTo)
	}
	if c.Log != LogNone {
		label := name
		if args != nil {
			label += "(" + strings.Join(args, ",") + ")"
		}
		attrs = append(attrs, "log", string(c.Log), "label", label)
	}

	tests := s.Text[testsOffset:]
	if syntax, ok := errors.AsType[*rule.SyntaxError](rule.CheckTests(def.stage, tests)); ok {
		return line, s.At(testsOffset + syntax.Offset).Wrap(syntax)
	}
	// Replace tabs with spaces, which need no escape in the line. The two mean the same if nothing is quoted.
	if !strings.ContainsAny(tests, `"\`) {
		tests = strings.ReplaceAll(tests, "\t", " ")
	}
	attrs = append(attrs, "when", tests)
	for _, op := range operations {
		attrs = append(attrs, "do", op)
	}
	line = lexer.New("rule", s.At(testsOffset), attrs...)
	_, err = rule.Parse(&line) // The rule is parsed only to check it.
	return line, err
}

// warnOfDroppedBackslash warns of an action such as xattrs-add(user.a=0t\000). A value
// that starts with 0t may have octal escapes, but the parser of actions has removed the
// backslash from arg before the value is decoded.
func (c Compiler) warnOfDroppedBackslash(s *statement.Statement, testsOffset int, arg string) {
	backslash := strings.Index(s.Text[:testsOffset], `\`)
	wasDropped := backslash >= 0 && !strings.Contains(arg, `\`)
	if c.Warn != nil && wasDropped && strings.Contains(arg, "=0t") {
		c.Warn(s.At(backslash).String() +
			`: as in mksquashfs, a single backslash is dropped; write \\000 for a byte in octal`)
	}
}
