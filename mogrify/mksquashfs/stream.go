package mksquashfs

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"strings"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/mogrify/actions"
	"mogrify/transform"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// A translation is the work of [Call.Scan] or [Call.Stream].
type translation struct {
	*Call
	asLines bool // the tree is passed on as lines, which must name where contents are
	root    *tree.Node
	lines   []lexer.Action // all but those of the tree
	rules   []*rule.Rule   // the rules among them
	host    hostFiles

	old     *tree.Node        // the root of what is appended to; empty if nothing is
	renamed map[string]string // the new names of the source's entries that old has too

	dereferences []dereference
	excluded     map[fileID]lexer.Position // by -e and -ef without patterns
	pseudo       []*definition
	defined      map[string]*definition // by path, but for xattrs
	parent       *definition            // of -pd
	linked       map[fileID]string      // the first name of each file that only a definition brings in
}

// The stages and priorities at which options take effect, before and after the actions.
var (
	atExclude      = turn{"exclude", ""}
	beforeActions  = turn{"modify", "-1"}
	beforePseudo   = turn{"modify", "1"}
	atPseudo       = turn{"modify", "2"}
	atPseudoModify = turn{"modify", "3"}
	beforeXattrs   = turn{"xattrs", "-1"}
	afterXattrs    = turn{"xattrs", "2"}
)

type turn struct{ stage, priority string }

// Scan reads the sources. It returns their tree, with the old entries if the call
// appends, and the lines that come after it. They must be resolved with the host's
// names and with permission to run programs. It also completes c.Options.
func (c *Call) Scan(ctx context.Context) (*infile.Image, iter.Seq[*lexer.Action], error) {
	c.images.SetSpooling(emit.Spooling([]emit.Output{c.Output}, c.Options))
	t := &translation{Call: c}
	if err := t.run(ctx); err != nil {
		return nil, nil, err
	}
	return &infile.Image{Root: t.root, Set: &c.images}, each(t.lines), nil
}

// Stream is [Call.Scan], but returns the tree as lines too. It cannot append,
// since no line says that rules must leave an entry alone.
func (c *Call) Stream(ctx context.Context) (iter.Seq[*lexer.Action], error) {
	if c.Options.Appending {
		return nil, errors.New(c.Output.Path + " exists, and lines cannot append to it; give -noappend to replace it")
	}
	t := &translation{Call: c, asLines: true}
	if err := t.run(ctx); err != nil {
		return nil, err
	}
	return func(yield func(*lexer.Action) bool) {
		for a := range t.root.Lines() {
			if !yield(a) {
				return
			}
		}
		each(t.lines)(yield)
	}, nil
}

func (t *translation) run(ctx context.Context) error {
	steps := []func(context.Context) error{
		t.readActions, t.readExcludes, t.setAttributes, t.readPseudo, // first, so that bad options show before a long scan
		t.readOld, t.scan, t.followAll, t.exclude, t.followChosen, t.settle,
		t.sort, t.addPseudo, t.setTimes, t.joinOld,
	}
	for _, step := range steps {
		if err := step(ctx); err != nil || t.failure != nil {
			return cmp.Or(err, t.failure)
		}
	}
	return nil
}

func each(lines []lexer.Action) iter.Seq[*lexer.Action] {
	return func(yield func(*lexer.Action) bool) {
		for i := range lines {
			if !yield(&lines[i]) {
				return
			}
		}
	}
}

// add checks lines, and adds them to the stream.
func (t *translation) add(lines ...lexer.Action) error {
	for _, line := range lines {
		t.lines = append(t.lines, line)
		if line.Type == "rule" {
			r, err := rule.Parse(&line)
			if err != nil {
				return err
			}
			t.rules = append(t.rules, r)
		}
	}
	return nil
}

// addRule adds a rule with one operation, which is made of the words.
func (t *translation) addRule(pos lexer.Position, at turn, when string, words ...string) error {
	if err := rule.CheckTests(at.stage, when); err != nil {
		return pos.Wrap(err) // without a column, since the user did not write the test
	}
	return t.add(lexer.New("rule", pos, "stage", at.stage, "priority", at.priority, "when", when, "do", transform.JoinWords(words...)))
}

func (t *translation) readActions(context.Context) error {
	logs := map[string]actions.Log{
		"-action": actions.LogNone, "-log-action": actions.LogAll, "-true-action": actions.LogTrue, "-false-action": actions.LogFalse,
	}
	for _, arg := range t.all {
		name, isFile := strings.CutSuffix(arg.Names[0], "-file")
		log, isAction := logs[name]
		if name == "-deref-path" {
			arg.value, isAction = "dereference(delete)@"+rule.Call("pathname", arg.value), true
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

func (t *translation) addAction(line lexer.Action) error {
	broken := line.Get(actions.BrokenLinks)
	if broken == "" {
		return t.add(line)
	}
	r, err := rule.Parse(&line)
	if err != nil {
		return err
	}
	t.dereferences = append(t.dereferences, dereference{r, broken == "keep"})
	return r.Pos.Wrap(t.checkFollowing("dereference"))
}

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

// setAttributes translates the options for owners, modes and xattrs.
func (t *translation) setAttributes(context.Context) error {
	forced := afterXattrs
	if t.has("-pseudo-override") && (t.has("-p") || t.has("-pf")) {
		forced = beforePseudo
	}
	for _, row := range []struct {
		options []string // the one that is given last wins
		at      turn
		when    string
		do      []string // the words of the operation, before the option's value
	}{
		{[]string{"-root-mode", "-default-mode"}, beforeActions, isRoot, []string{"chmod"}},
		{[]string{"-root-uid", "-default-uid"}, beforeActions, isRoot, []string{"set", "owner"}},
		{[]string{"-root-gid", "-default-gid"}, beforeActions, isRoot, []string{"set", "group"}},
		{[]string{"-force-uid", "-all-root"}, forced, "true", []string{"set", "owner"}},
		{[]string{"-force-gid", "-all-root"}, forced, "true", []string{"set", "group"}},
		{[]string{"-force-file-mode"}, forced, "!type(d)", []string{"chmod"}},
		{[]string{"-force-dir-mode"}, forced, "type(d)", []string{"chmod"}},
		{[]string{"-uid-gid-offset"}, afterXattrs, "true", []string{"shift-ids"}},
		{[]string{"-xattrs-exclude"}, beforeXattrs, "true", []string{"xattrs-exclude"}},
		{[]string{"-xattrs-include"}, beforeXattrs, "true", []string{"xattrs-include"}},
	} {
		name, arg := t.last(row.options...)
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
	for _, arg := range t.each("-xattrs-add") {
		if err := t.addXattr(arg.pos, "true", arg.value); err != nil {
			return err
		}
	}
	if name, arg := t.last("-no-xattrs", "-xattrs"); name == "-no-xattrs" {
		return t.addRule(arg.pos, afterXattrs, "true", "xattrs-exclude", ".")
	}
	return nil
}

const isRoot = "depth(0)"

func (t *translation) addXattr(pos lexer.Position, when, assignment string) error {
	line, err := actions.Compiler{}.One(rule.Call("xattrs-add", assignment)+"@"+when, pos)
	if err != nil {
		return pos.Wrap(errors.Unwrap(err))
	}
	line.Set("origin", pos.String())
	return t.add(line)
}
