package transform

import (
	"fmt"
	"strconv"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/pyre"
)

// A verb is one kind of operation.
type verb struct {
	name             string
	argsText         string // what its arguments are, for an error message
	minArgs, maxArgs int    // counted in shell words; maxArgs is -1 if the verb takes free text

	// prepare, if set, does the work that is the same for all actions, and returns the arguments to keep.
	prepare func(op *Operation, args []string) ([]string, error)
	apply   func(op *Operation, s *Scope) error
}

var verbs = []verb{
	{"default", "a name and a value", 2, 2, nil, applyDefault},
	{"set", "a name and a value", 2, 2, nil, applySet},
	{"add", "a name and a value", 2, 2, prepareAdd, applyAdd},
	{"edit", "a name, a pattern and a replacement", 2, 3, prepareEdit, applyEdit},
	{"delete", "a name and a pattern", 2, 2, prepareDelete, applyDelete},
	{"drop", "no arguments", 0, 0, nil, applyDrop},
	{"emit", "", 0, -1, nil, applyEmit},
	{"print", "", 0, -1, nil, applyPrint},
	{"exit", "", 0, -1, prepareExit, applyExit},
	{"abort", "no arguments", 0, 0, nil, applyExit},
}

// name expands the first argument, which names the attribute to change, and records the name in s.changedAttr.
func (op *Operation) name(s *Scope) (_ string, err error) {
	s.changedAttr, err = op.args[0].expand(s, asWord)
	return s.changedAttr, err
}

func (op *Operation) nameAndValue(s *Scope) (name, value string, err error) {
	name, err = op.name(s)
	if err != nil {
		return "", "", err
	}
	value, err = op.args[1].expand(s, asWord)
	return name, value, err
}

func applySet(op *Operation, s *Scope) error {
	name, value, err := op.nameAndValue(s)
	switch {
	case err != nil:
		return err
	// The name action.hash stands for the payload, and not for an attribute.
	case name != "action.hash":
		s.Action.Set(name, value)
	case s.Action.TakesPayload():
		s.Action.Payload = value
	}
	return nil
}

func applyDefault(op *Operation, s *Scope) error {
	name, err := op.name(s)
	if err != nil || len(s.Action.Lookup(name)) > 0 {
		return err
	}
	value, err := op.args[1].expand(s, asWord)
	s.Action.Add(name, value)
	return err
}

func prepareAdd(op *Operation, args []string) ([]string, error) {
	if isConstant(args[0]) && isConstant(args[1]) {
		op.constantValues = args[1:]
	}
	return args, nil
}

func applyAdd(op *Operation, s *Scope) error {
	if op.constantValues != nil {
		s.changedAttr = op.args[0].text
		s.Action.Add(s.changedAttr, op.constantValues...)
		return nil
	}
	name, value, err := op.nameAndValue(s)
	s.Action.Add(name, value)
	return err
}

func prepareEdit(op *Operation, args []string) (_ []string, err error) {
	args = append(args, "")[:3] // The replacement may be left out.
	if !isConstant(args[1]) {
		return args, nil
	}
	op.pattern, err = pyre.Compile(args[1])
	if err == nil && isConstant(args[2]) {
		op.replacer = op.pattern.Replacer(args[2])
	}
	return args, err
}

func applyEdit(op *Operation, s *Scope) error {
	name, err := op.name(s)
	if err != nil {
		return err
	}
	replacement, err := op.args[2].expand(s, asWord)
	values := s.Action.Lookup(name)
	if err != nil || len(values) == 0 {
		return err
	}
	replacer, err := op.replacerFor(s, replacement)
	for i := 0; i < len(values) && err == nil; i++ {
		values[i].Value, err = replacer.Replace(values[i].Value)
		values[i].List = true // pkgmogrify makes a list of an edited value, which changes its quoting.
		s.written += len(values[i].Value)
	}
	return err
}

// replacerFor returns the replacer of an edit. If the pattern or the replacement depends on the action,
// it is compiled here and not in prepareEdit.
func (op *Operation) replacerFor(s *Scope, replacement string) (*pyre.Replacer, error) {
	switch {
	case op.replacer != nil:
		return op.replacer, nil
	case op.pattern != nil:
		return op.pattern.Replacer(replacement), nil
	}
	text, err := op.args[1].expand(s, asWord)
	if err != nil {
		return nil, err
	}
	pattern, err := pyre.Compile(text)
	if err != nil {
		return nil, err
	}
	return pattern.Replacer(replacement), nil
}

func prepareDelete(op *Operation, args []string) (_ []string, err error) {
	op.pattern, err = pyre.Compile(args[1])
	return args, err
}

// applyDelete takes its arguments as they are, with no substitution.
func applyDelete(op *Operation, s *Scope) error {
	name := op.args[0].text
	values := s.Action.Lookup(name)
	if len(values) == 0 {
		return nil
	}
	kept := make([]string, 0, 4)
	for i := range values {
		found, err := op.pattern.Search(values[i].Value)
		if err != nil {
			return err
		}
		if !found {
			kept = append(kept, values[i].Value)
		}
	}
	s.Action.Delete(name)
	if len(kept) > 0 {
		addToList(s.Action, name, kept...)
	}
	return nil
}

func applyDrop(_ *Operation, s *Scope) error {
	s.Dropped = true
	return nil
}

func applyPrint(op *Operation, s *Scope) error {
	text, err := op.args[0].expand(s, asText)
	if err == nil {
		s.Print(text)
	}
	return err
}

func applyEmit(op *Operation, s *Scope) error {
	// A value from a line with escape=percent may not survive plain quoting, so the emitted line is escaped too.
	// There are two exceptions. If the argument of emit has no parts, it takes no value from the action. If the
	// argument still contains "$(", it has an undefined macro, and an escaped line cannot hold a macro.
	style, marker := asText, ""
	if s.Action.Escaped && op.args[0].parts != nil && !strings.Contains(op.args[0].text, "$(") {
		style, marker = asEscaped, " escape=percent"
	}
	text, err := op.args[0].expand(s, style)
	if err != nil {
		return err
	}
	if trimmed := lexer.Trim(text); trimmed == "" || trimmed[0] == '#' {
		s.Emitted = append(s.Emitted, Emission{Text: text, directive: s.directive})
		return nil
	}
	a, err := lexer.Parse(text+marker, lexer.Position{})
	if err != nil {
		return fmt.Errorf("cannot emit %q: %w", lexer.Shorten(text), err)
	}
	a.Pos = s.Action.Pos
	if style == asEscaped {
		a.Protect()
	}
	s.Emitted = append(s.Emitted, Emission{Action: &a, directive: s.directive})
	return nil
}

func prepareExit(op *Operation, args []string) (_ []string, err error) {
	code, message := cutWord(args[0])
	op.code, err = strconv.Atoi(code)
	// An exit with no arguments is allowed, and has the status 0. Otherwise the first word must be a number.
	if err != nil && code != "" {
		return nil, fmt.Errorf("exit needs a number, not %q", lexer.Shorten(code))
	}
	return []string{message}, nil
}

func applyExit(op *Operation, s *Scope) (err error) {
	exit := &Exit{Code: op.code}
	if len(op.args) > 0 {
		exit.Message, err = op.args[0].expand(s, asText)
		if err != nil {
			return err
		}
	}
	return exit
}
