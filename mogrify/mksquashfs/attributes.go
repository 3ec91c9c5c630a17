package mksquashfs

import (
	"context"
	"errors"

	"mogrify/lexer"
	"mogrify/mogrify/actions"
	"mogrify/transform/rule"
)

// rootTest is a test that matches only the root directory.
const rootTest = "depth(0)"

// addAttributeRules translates the options for owners, modes and xattrs.
func (t *translation) addAttributeRules(context.Context) error {
	// The -force options and -all-root normally run late, and so win over pseudo definitions.
	forcedTiming := afterXattrs
	if t.has("-pseudo-override") && (t.has("-p") || t.has("-pf")) {
		forcedTiming = beforePseudo
	}
	for _, row := range []struct {
		options []string // the last of these on the command line wins
		at      timing
		when    string   // the test of the rule
		do      []string // the words of the operation, before the option's value
	}{
		{[]string{"-root-mode", "-default-mode"}, beforeActions, rootTest, []string{"chmod"}},
		{[]string{"-root-uid", "-default-uid"}, beforeActions, rootTest, []string{"set", "owner"}},
		{[]string{"-root-gid", "-default-gid"}, beforeActions, rootTest, []string{"set", "group"}},
		{[]string{"-force-uid", "-all-root"}, forcedTiming, "true", []string{"set", "owner"}},
		{[]string{"-force-gid", "-all-root"}, forcedTiming, "true", []string{"set", "group"}},
		{[]string{"-force-file-mode"}, forcedTiming, "!type(d)", []string{"chmod"}},
		{[]string{"-force-dir-mode"}, forcedTiming, "type(d)", []string{"chmod"}},
		{[]string{"-uid-gid-offset"}, afterXattrs, "true", []string{"shift-ids"}},
		{[]string{"-xattrs-exclude"}, beforeXattrs, "true", []string{"xattrs-exclude"}},
		{[]string{"-xattrs-include"}, beforeXattrs, "true", []string{"xattrs-include"}},
	} {
		name, arg := t.last(row.options...)
		// With -force-dir-mode, the options for the root's mode have no effect.
		if name == "" || row.options[0] == "-root-mode" && t.has("-force-dir-mode") {
			continue
		}
		if name == "-all-root" {
			arg.value = "0"
		}
		if err := t.addRule(arg.pos, row.at, row.when, append(row.do, arg.value)...); err != nil {
			return err
		}
	}
	for _, arg := range t.uses("-xattrs-add") {
		if err := t.addXattr(arg.pos, "true", arg.value); err != nil {
			return err
		}
	}
	if name, arg := t.last("-no-xattrs", "-xattrs"); name == "-no-xattrs" {
		return t.addRule(arg.pos, afterXattrs, "true", "xattrs-exclude", ".") // The pattern matches every name.
	}
	return nil
}

// addXattr adds a rule that gives the xattr NAME=VALUE to the entries that pass the given test.
func (t *translation) addXattr(pos lexer.Position, test, assignment string) error {
	// The rule is compiled from an action in mksquashfs's syntax, which is ACTION@TEST.
	line, err := actions.Compiler{}.One(rule.Call("xattrs-add", assignment)+"@"+test, pos)
	if err != nil {
		return pos.Wrap(errors.Unwrap(err)) // The column is dropped, since the user did not write the action.
	}
	line.Set("origin", pos.String())
	return t.add(line)
}
