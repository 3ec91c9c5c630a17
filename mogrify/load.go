package mogrify

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/plan"
	"mogrify/transform"
	"mogrify/transform/tree"
)

// A loader sorts the actions that come through the filter.
type loader struct {
	*Image
	builder *tree.Builder // nil if entries without a stage must wait as steps too
	steps   []plan.Step
	waiting []plan.Step
	entries int
	grafted error // the first failure of a graft
}

// load runs the filter, and returns the steps that are still to take, in order.
//
// Most streams have nothing before the stage files, so their entries go straight
// into the tree and are never held as lines. The others are filtered again.
func (img *Image) load(ctx context.Context, in *Input) ([]plan.Step, error) {
	for _, file := range img.source.files {
		if file.Name == "-" && len(file.Lines) == 0 && file.Actions == nil && len(img.source.files) > 1 {
			return nil, errors.New("standard input is empty, as when the command before it has failed")
		}
	}
	l := &loader{Image: img}
	defer img.scans.forget()
	l.reset(ctx)
	if l.canGraft(in) {
		img.scans.graft = l.graft
	}
	l.builder = tree.NewBuilder(img.tree)
	if err := l.run(ctx, in, true); err != nil {
		return nil, err
	}
	if slices.ContainsFunc(l.steps, precedesFiles) {
		l.reset(ctx)
		if err := l.run(ctx, in, false); err != nil {
			return nil, err
		}
	} else if err := l.builder.Finish(); err != nil {
		return nil, err
	}
	// What an image says of itself comes first, so that any set line overrides it.
	slices.SortStableFunc(img.carried, func(a, b lexer.Action) int { return cmp.Compare(settingRank(&a), settingRank(&b)) })
	img.source.forgetLongFiles()
	img.empty = l.entries == 0
	steps := append(l.waiting, l.steps...) //nolint:gocritic // l is not used again
	plan.Sort(steps)
	return steps, nil
}

func settingRank(a *lexer.Action) int {
	if isFromImage := a.Pos.File != "" && a.Pos.Line == 0; a.Type == "set" && isFromImage {
		return 0
	}
	return 1
}

func precedesFiles(s plan.Step) bool { return s.Turn.Compare(plan.Turn("files")) < 0 }

func isStep(a *lexer.Action) bool {
	return slices.Contains([]string{"rule", "bootstrap", "package", "script"}, a.Type) || tree.IsEntry(a) && a.Get("stage") != ""
}

// canGraft reports whether the trees of scans can join the tree as they are.
// That needs nothing to look at their lines, and no second pass.
func (l *loader) canGraft(in *Input) bool {
	if len(l.scans.images) == 0 || !l.source.program.Empty() || l.why != nil {
		return false
	}
	l.scans.graft = func(*tree.Node) {}
	defer func() { l.scans.graft = nil }()
	early := false
	// The real run meets any error again.
	_ = l.each(in, transform.Sink{Text: func(string, lexer.Position) error { return nil }, Action: func(_ string, a *lexer.Action) error {
		if isStep(a) {
			s, err := plan.NewStep(a)
			early = early || err == nil && precedesFiles(s)
		}
		return nil
	}})
	return !early
}

func (l *loader) graft(root *tree.Node) {
	if root.Len() > 0 || !root.Implied {
		l.entries++
	}
	l.grafted = cmp.Or(l.grafted, l.builder.AddTree(root))
}

// each passes the whole input to sink.
func (l *loader) each(in *Input, sink transform.Sink) error {
	var given []iter.Seq[*lexer.Action]
	if in.Image != nil {
		given = append(given, l.scans.lines(in.Image))
	}
	if in.Actions != nil {
		given = append(given, in.Actions)
	}
	for _, actions := range given {
		for a := range actions {
			if err := sink.Action("", a); err != nil {
				return err
			}
		}
	}
	return l.source.program.Run(sink)
}

func (l *loader) reset(ctx context.Context) {
	store := l.store
	l.tree = tree.New(func(in *tree.Inode) (*tree.Content, error) { return store.Locate(ctx, in) })
	l.tree.Warn = l.options.Warn
	if l.options.HostNames {
		l.tree.UseHostNames()
	}
	l.builder, l.steps, l.carried = nil, nil, nil
}

func (l *loader) run(ctx context.Context, in *Input, first bool) error {
	sink := transform.Sink{
		Action: func(prefix string, a *lexer.Action) error {
			if prefix != "" {
				return a.Pos.Errorf("the line starts with %s; define it with -D %s=, or as # to leave the line out", prefix, prefix[2:len(prefix)-1])
			}
			return l.add(ctx, a)
		},
		Text: func(text string, pos lexer.Position) error {
			if strings.HasPrefix(text, "<") {
				return pos.Errorf("a directive must end in >")
			}
			return nil
		},
		Print: func(string) {},
	}
	if first {
		sink.Print = l.options.Print
		sink.Dropped = func(a *lexer.Action) {
			l.store.Mention(a)
			l.noteDropped(a)
		}
		if l.why != nil {
			sink.Trace = l.why.transformed
		}
	}
	err := l.each(in, sink)
	return cmp.Or(l.grafted, err)
}

func (l *loader) add(ctx context.Context, a *lexer.Action) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	l.store.Mention(a)
	isEntry := tree.IsEntry(a)
	if isEntry && a.Get("stage") == "" && l.builder != nil {
		l.entries++
		return l.builder.Add(a)
	}
	a = detached(a)
	switch {
	case a.Type == "user" || a.Type == "group":
		l.carried = append(l.carried, *a)
		return l.tree.Declare(a)
	case a.Type == "blob" || a.Type == "partition" && a.Get("fs") == "raw":
		l.entries++ // A disk can consist of these alone.
		l.carried = append(l.carried, *a)
		return nil
	case !isEntry && !isStep(a):
		l.carried = append(l.carried, *a)
		return nil
	}
	s, err := plan.NewStep(a)
	switch {
	case err != nil:
		return err
	case s.Rule != nil && s.Rule.RunsPrograms() && !l.options.AllowExec:
		return needConsent(a, "the test exec()")
	case s.Provisions() && !l.options.AllowExec:
		return needConsent(a, "a "+a.Type+" line")
	case s.Rule == nil:
		l.entries++
	case strings.Contains(a.Get("when"), "tailsize"):
		l.testsTails = true
	}
	if s.Rule != nil && l.builder != nil { // which it is in the first pass only
		for _, warning := range s.Rule.Warnings {
			l.options.Warn(warning.Error())
		}
	}
	if tree.IsEntry(a) && a.Get("stage") == "" {
		l.waiting = append(l.waiting, s)
	} else {
		l.steps = append(l.steps, s)
	}
	return nil
}

// detached returns a copy of a that does not keep the text of its input alive.
func detached(a *lexer.Action) *lexer.Action {
	clone := a.Clone()
	clone.Type, clone.Payload = strings.Clone(a.Type), strings.Clone(a.Payload)
	for i := range clone.Attrs {
		attr := &clone.Attrs[i]
		attr.Name, attr.Value = strings.Clone(attr.Name), strings.Clone(attr.Value)
	}
	return &clone
}
