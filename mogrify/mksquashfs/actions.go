package mksquashfs

import (
	"context"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/actions"
	"mogrify/transform/rule"
)

// readActions compiles -action and its logging variants. Each of those options also has a form that ends in
// -file, and reads its actions from a file. The option -deref-path is compiled as a dereference action.
func (t *translation) readActions(context.Context) error {
	logs := map[string]actions.Log{
		"-action":       actions.LogNone,
		"-log-action":   actions.LogAll,
		"-true-action":  actions.LogTrue,
		"-false-action": actions.LogFalse,
	}
	for _, arg := range t.all {
		name, isFile := strings.CutSuffix(arg.name(), "-file")
		log, isAction := logs[name]
		if name == "-deref-path" {
			arg.value = "dereference(delete)@" + rule.Call("pathname", arg.value)
			isAction = true
		}
		if !isAction {
			continue
		}
		lines, err := compileActions(actions.Compiler{Log: log, Warn: t.env.Warn, Dereference: true}, arg, isFile)
		if err != nil {
			return err
		}
		for _, line := range lines {
			if err := t.addAction(line); err != nil {
				return err
			}
		}
	}
	return nil
}

// addAction adds a compiled action to the lines. A dereference action goes into t.dereferences
// instead, because it runs during the scan.
func (t *translation) addAction(line lexer.Action) error {
	// Only a dereference action has this attribute. It says whether to "keep" or "delete" a broken link.
	onBrokenLink := line.Get(actions.BrokenLinks)
	if onBrokenLink == "" {
		return t.add(line)
	}
	r, err := rule.Parse(&line)
	if err != nil {
		return err
	}
	t.dereferences = append(t.dereferences, dereference{Rule: r, keep: onBrokenLink == "keep"})
	return r.Pos.Wrap(t.checkCanFollow("dereference"))
}

// compileActions compiles the value of arg, which is one action, or the name of a file of actions if isFile
// is set.
func compileActions(c actions.Compiler, arg argument, isFile bool) ([]lexer.Action, error) {
	if !isFile {
		line, err := c.One(arg.value, arg.pos)
		return []lexer.Action{line}, err
	}
	text, err := lexer.ReadFile(arg.value)
	if err != nil {
		return nil, err
	}
	return c.File(arg.value, text)
}
