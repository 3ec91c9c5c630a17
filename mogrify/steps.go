package mogrify

import (
	"context"
	"slices"

	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/mogrify/internal/plan"
	"mogrify/mogrify/internal/provision"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// applySteps applies sorted steps to the tree. If any step runs a program, package provision
// takes all the steps up to and including the stage "post", and applies the entries and rules among
// them through the hooks.
func (img *Image) applySteps(ctx context.Context, steps []plan.Step) error {
	hooks := img.newHooks(ctx, steps)
	if slices.ContainsFunc(steps, func(s plan.Step) bool { return s.Provisions() }) {
		// This is the number of steps up to and including the stage "post".
		count := plan.LeadingRun(steps, func(_, s *plan.Step) bool { return s.InRoot() })
		if err := img.newRunner().Build(ctx, img.tree, steps[:count], hooks); err != nil {
			return err
		}
		img.provisioned = true
		steps = steps[count:]
	}
	// For the remaining steps, no entry counts as made by a program.
	madeByProgram := func(*tree.Inode) bool { return false }
	for _, batch := range plan.Batches(steps) {
		if err := hooks.Apply(batch, madeByProgram); err != nil {
			return err
		}
	}
	return nil
}

// newHooks returns the functions through which steps change the tree. They also record the
// changes for [Image.Why], if that was asked for.
func (img *Image) newHooks(ctx context.Context, steps []plan.Step) provision.Hooks {
	o := &img.options
	rules := &rule.Runner{
		Tree:      img.tree,
		AllowExec: o.AllowExec,
		BlockSize: img.blockSize(),
		Print:     o.Print,
		Warn:      o.Warn,
	}
	if img.why != nil {
		rules.Trace = img.why.recordRule
	}
	hasFeatures := img.setting("builder.dir") != nil // The lines of Garden Linux features include this setting.
	apply := func(batch []plan.Step, madeByProgram func(*tree.Inode) bool) error {
		if img.why != nil {
			img.why.recordPaths(img.tree.Root)
		}
		// MergeIncludes adjusts a dir line to the entry that is already at the line's path in two cases:
		//   - A program has made the entry, so the line's author could not know about the entry.
		//   - The line comes from a feature's file.include. Such lines have neither an owner nor a stage.
		shouldAdjust := func(s *plan.Step, existing *tree.Node) bool {
			isInclude := hasFeatures && s.Line.Get("owner") == "" && s.Line.Get("stage") == ""
			return madeByProgram(existing.Inode) || isInclude
		}
		return plan.Apply(ctx, rules, gardenlinux.MergeIncludes(img.tree.Root, batch, shouldAdjust, o.Warn))
	}
	wrapChange := func(cause lexer.Position, change func() error) error {
		if img.why == nil {
			return change()
		}
		return img.why.recordPrograms(img.tree.Root, describePrograms(cause, steps), change)
	}
	return provision.Hooks{Apply: apply, WrapChange: wrapChange}
}
