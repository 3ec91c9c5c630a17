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

// A loader takes the actions that come out of the transforms, and sends each to its place:
//
//   - An entry without a stage goes into the tree.
//   - A rule, a line that runs a program, or an entry with a stage becomes a [plan.Step].
//   - Any other line, such as set or partition, is kept in Image.metadata for the writers.
type loader struct {
	*Image
	builder    *tree.Builder // nil in the second pass of [Image.load], which adds no entry to the tree
	steps      []plan.Step
	unstaged   []plan.Step // the entries without a stage, in the second pass
	hasContent bool        // whether there is an entry, a line that runs a program, a blob or a raw partition
	graftErr   error       // the first error of [loader.graft]
}

// load passes the input through the transforms, and returns the steps in the order in which
// they must be applied.
//
// An entry without a stage belongs to the stage "files". Most streams have no step before that
// stage, so the first pass puts such entries straight into the tree, and never holds them as
// lines. If an earlier step does turn up, that tree is discarded, and a second pass makes
// steps of all the entries.
func (img *Image) load(ctx context.Context, in *Input) ([]plan.Step, error) {
	for _, file := range img.source.files {
		// An empty standard input is refused. Otherwise the other inputs would still make an image, and so
		// hide the failure of a command in a pipeline.
		if file.Name == "-" && len(file.Lines) == 0 && file.Actions == nil && len(img.source.files) > 1 {
			return nil, errors.New("standard input is empty, as when the command before it has failed")
		}
	}
	l := &loader{Image: img}
	defer img.scans.freeTrees()
	l.reset(ctx)
	if l.canGraft(in) {
		img.scans.graft = l.graft
	}
	l.builder = tree.NewBuilder(img.tree)
	if err := l.runPass(ctx, in); err != nil {
		return nil, err
	}
	if slices.ContainsFunc(l.steps, isBeforeFilesStage) {
		l.reset(ctx) // The builder is now nil, which makes the next pass the second pass.
		if err := l.runPass(ctx, in); err != nil {
			return nil, err
		}
	} else if err := l.builder.Finish(); err != nil {
		return nil, err
	}
	slices.SortStableFunc(img.metadata, func(a, b lexer.Action) int {
		return cmp.Compare(settingRank(&a), settingRank(&b))
	})
	img.source.freeLongFiles()
	img.empty = !l.hasContent
	steps := append(l.unstaged, l.steps...) //nolint:gocritic // The loader is not used again.
	plan.Sort(steps)
	return steps, nil
}

// settingRank sorts the settings of input images before all other lines. The last setting of
// a name wins, so a set line in any manifest overrides the setting of an image.
func settingRank(a *lexer.Action) int {
	isFromImage := a.Pos.File != "" && a.Pos.Line == 0 // [Image.addScan] gives no line numbers.
	if a.Type == "set" && isFromImage {
		return 0
	}
	return 1
}

func isBeforeFilesStage(s plan.Step) bool { return s.Turn.Compare(plan.Turn("files")) < 0 }

// isStep reports whether a line takes effect in a stage, and so becomes a step in either pass.
func isStep(a *lexer.Action) bool {
	switch a.Type {
	case "rule", "bootstrap", "package", "script":
		return true
	}
	return tree.IsEntry(a) && a.Get("stage") != ""
}

// canGraft reports whether the scanned trees can be grafted: added to the tree whole, without
// being turned into lines. That is possible if neither a transform nor --why needs to see
// their lines, and if there will be no second pass, since grafting uses up a scanned tree.
func (l *loader) canGraft(in *Input) bool {
	if len(l.scans.images) == 0 || !l.source.program.Empty() || l.why != nil {
		return false
	}
	// A dry run, which skips the scanned trees, finds out whether a second pass is needed.
	l.scans.graft = func(*tree.Node) {}
	defer func() { l.scans.graft = nil }()
	needsSecondPass := false
	sink := transform.Sink{
		Text: func(string, lexer.Position) error { return nil },
		Action: func(_ string, a *lexer.Action) error {
			if isStep(a) {
				if s, err := plan.NewStep(a); err == nil && isBeforeFilesStage(s) {
					needsSecondPass = true
				}
			}
			return nil
		},
	}
	_ = l.sendInput(in, sink) // The first pass will meet any error again, and report it.
	return !needsSecondPass
}

// graft adds a scanned tree to the tree that is being built.
func (l *loader) graft(root *tree.Node) {
	if root.Len() > 0 || !root.Implied { // An empty, implied root stands for no line.
		l.hasContent = true
	}
	err := l.builder.AddTree(root)
	l.graftErr = cmp.Or(l.graftErr, err)
}

// sendInput passes the whole input to sink. The lines of in.Image and in.Actions come first, and skip
// the transforms. Only the lines of the input files are transformed.
func (l *loader) sendInput(in *Input, sink transform.Sink) error {
	var given []iter.Seq[*lexer.Action]
	if in.Image != nil {
		given = append(given, l.scans.lines(in.Image))
	}
	if in.Actions != nil {
		given = append(given, in.Actions)
	}
	for _, actions := range given {
		for a := range actions {
			if err := sink.Action("", a); err != nil { // These actions have no macro as a prefix.
				return err
			}
		}
	}
	return l.source.program.Run(sink)
}

// reset prepares for a pass, with an empty tree and no builder.
func (l *loader) reset(ctx context.Context) {
	store := l.store // The function below captures store and not l, so that the tree does not keep the loader alive.
	l.tree = tree.New(func(in *tree.Inode) (*tree.Content, error) { return store.Locate(ctx, in) })
	l.tree.Warn = l.options.Warn
	if l.options.HostNames {
		l.tree.UseHostNames()
	}
	l.builder = nil
	l.steps = nil
	l.metadata = nil
}

func (l *loader) isFirstPass() bool { return l.builder != nil }

// runPass adds every line of the input. Only the first pass prints, traces and notes dropped
// lines, so that none of this happens twice.
func (l *loader) runPass(ctx context.Context, in *Input) error {
	sink := transform.Sink{
		Action: func(prefix string, a *lexer.Action) error {
			if prefix != "" {
				// The prefix is an undefined macro, in the form $(NAME).
				name := prefix[2 : len(prefix)-1]
				const text = "the line starts with %s; define it with -D %s=, " +
					"or give it the value # to leave the line out"
				return a.Pos.Errorf(text, prefix, name)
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
	if l.isFirstPass() {
		sink.Print = l.options.Print
		sink.Dropped = func(a *lexer.Action) {
			l.store.RecordReference(a)
			l.noteDroppedDir(a)
		}
		if l.why != nil {
			sink.Trace = l.why.recordLine
		}
	}
	err := l.sendInput(in, sink)
	return cmp.Or(l.graftErr, err)
}

// add sends a line to the tree, the steps or Image.metadata.
func (l *loader) add(ctx context.Context, a *lexer.Action) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	l.store.RecordReference(a)
	isEntry := tree.IsEntry(a)
	if isEntry && a.Get("stage") == "" && l.isFirstPass() {
		l.hasContent = true
		return l.builder.Add(a)
	}
	a = deepCopy(a)
	if isEntry || isStep(a) {
		return l.addStep(a)
	}
	l.metadata = append(l.metadata, *a)
	switch {
	case a.Type == "user" || a.Type == "group":
		return l.tree.Declare(a)
	case a.Type == "blob" || a.Type == "partition" && a.Get("fs") == "raw":
		l.hasContent = true // A disk can consist of blobs and raw partitions alone.
	}
	return nil
}

// addStep checks a line, and keeps it as a step.
func (l *loader) addStep(a *lexer.Action) error {
	s, err := plan.NewStep(a)
	switch {
	case err != nil:
		return err
	case s.Rule != nil && s.Rule.RunsPrograms() && !l.options.AllowExec:
		return errNeedsAllowExec(a, "the test exec()")
	case s.Provisions() && !l.options.AllowExec:
		return errNeedsAllowExec(a, "a "+a.Type+" line")
	case s.Rule == nil: // The step is an entry, or a line that runs a program.
		l.hasContent = true
	case slices.ContainsFunc(a.Values("when"), func(tests string) bool { return strings.Contains(tests, "tailsize") }):
		// A rule with this test depends on the block size.
		l.usesTailsize = true
	}
	if s.Rule != nil && l.isFirstPass() {
		for _, warning := range s.Rule.Warnings {
			l.options.Warn(warning.Error())
		}
	}
	if tree.IsEntry(a) && a.Get("stage") == "" {
		l.unstaged = append(l.unstaged, s)
	} else {
		l.steps = append(l.steps, s)
	}
	return nil
}

// deepCopy copies an action together with its strings. Those are slices of the manifest's
// text, and would otherwise keep all of that text in memory.
func deepCopy(a *lexer.Action) *lexer.Action {
	clone := a.Clone()
	clone.Type = strings.Clone(a.Type)
	clone.Payload = strings.Clone(a.Payload)
	for i := range clone.Attrs {
		attr := &clone.Attrs[i]
		attr.Name = strings.Clone(attr.Name)
		attr.Value = strings.Clone(attr.Value)
	}
	return &clone
}
