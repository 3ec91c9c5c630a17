package mogrify

import (
	"context"
	"errors"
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
}

// load runs the filter, and returns the steps that are still to take, in order.
//
// Most streams have nothing before the stage files, so their entries go straight
// into the tree and are never held as lines. The others are filtered again.
func (img *Image) load(ctx context.Context, in *Input) ([]plan.Step, error) {
	for _, file := range img.source.files {
		if file.Name == "-" && len(file.Lines) == 0 && len(img.source.files) > 1 {
			return nil, errors.New("standard input is empty, as when the command before it has failed")
		}
	}
	l := &loader{Image: img}
	l.reset(ctx)
	l.builder = tree.NewBuilder(img.tree)
	if err := l.run(ctx, in, true); err != nil {
		return nil, err
	}
	files := plan.Turn("files")
	if slices.ContainsFunc(l.steps, func(s plan.Step) bool { return s.Provisions() || s.Turn.Compare(files) < 0 }) {
		l.reset(ctx)
		if err := l.run(ctx, in, false); err != nil {
			return nil, err
		}
	} else if err := l.builder.Finish(); err != nil {
		return nil, err
	}
	img.empty = l.entries == 0
	steps := append(l.waiting, l.steps...) //nolint:gocritic // l is not used again
	plan.Sort(steps)
	return steps, nil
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
	if in.Actions != nil {
		for a := range in.Actions {
			if err := l.add(ctx, a); err != nil {
				return err
			}
		}
		return nil
	}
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
		if l.why != nil {
			sink.Trace = l.why.transformed
		}
	}
	return l.source.program.Run(sink)
}

func (l *loader) add(ctx context.Context, a *lexer.Action) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	switch isEntry := tree.IsEntry(a); {
	case isEntry && a.Get("stage") == "" && l.builder != nil:
		l.entries++
		return l.builder.Add(a)
	case a.Type == "user" || a.Type == "group":
		l.carried = append(l.carried, a.Clone())
		return l.tree.Declare(a)
	case !isEntry && !slices.Contains([]string{"rule", "bootstrap", "package", "script"}, a.Type):
		l.carried = append(l.carried, a.Clone())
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
		for _, slip := range s.Rule.Slips {
			l.options.Warn(slip.Error())
		}
	}
	if tree.IsEntry(a) && a.Get("stage") == "" {
		l.waiting = append(l.waiting, s)
	} else {
		l.steps = append(l.steps, s)
	}
	return nil
}
