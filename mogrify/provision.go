package mogrify

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/mogrify/internal/plan"
	"mogrify/mogrify/internal/provision"
	"mogrify/mogrify/internal/workcopy"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// Work is the other end of [Options.Worker]. It reads a job from stdin and does
// it in the namespaces that [Resolve] has started it in, and refuses to run in
// any others. All that it has to say goes to Resolve, and it reports a failure
// to its caller too.
//
// The scripts of features find the program that calls Work under the names
// makedisk and uuid_hash, in /builder/image.d.
func Work(ctx context.Context, stdin io.Reader, _ io.Writer) error {
	return provision.Work(ctx, stdin)
}

func (img *Image) runner() *provision.Runner {
	o := &img.options
	outputs := append(slices.Clone(img.outputs), o.KeepTar)
	for _, c := range o.Companions {
		outputs = append(outputs, c.Path)
	}
	return &provision.Runner{
		Worker: o.Worker, Store: img.store, Settings: img.lines("set"), Epoch: o.Epoch,
		BuildDir: o.BuildDir, KeepRoot: o.KeepRoot, CacheDir: o.CacheDir, Refresh: o.Refresh, Outputs: outputs,
		Quiet: o.Quiet, Stderr: o.Stderr, Warn: o.Warn,
	}
}

// setting returns the values of the last set line of that name.
func (img *Image) setting(name string) (values []string) {
	for _, a := range img.lines("set") {
		if a.Get("name") == name {
			values = a.Values("value")
		}
	}
	return values
}

// blockSize returns that of a squashfs, as far as rules need to know.
func (img *Image) blockSize() int {
	set, _ := tree.ParseSize(cmp.Or(img.setting("squashfs.block-size")...)) // which emit checks
	return cmp.Or(img.options.BlockSize, int(min(set, 1<<20)), emit.DefaultBlockSize)
}

// variable returns the value that scripts get for a variable, or "".
func (img *Image) variable(name string) string { return cmp.Or(img.setting("env." + name)...) }

// takeSteps applies entries and rules to the tree, and has the programs among them run.
func (img *Image) takeSteps(ctx context.Context, steps []plan.Step) error {
	o := &img.options
	rules := &rule.Runner{Tree: img.tree, AllowExec: o.AllowExec, BlockSize: img.blockSize(), Print: o.Print, Warn: o.Warn}
	hooks := provision.Hooks{Around: func(_ lexer.Position, change func() error) error { return change() }}
	if img.why != nil {
		rules.Trace = img.why.changed
		hooks.Around = func(cause lexer.Position, change func() error) error {
			return img.why.around(img.tree.Root, cause, change)
		}
	}
	hasFeatures := img.setting("builder.dir") != nil
	hooks.Apply = func(batch []plan.Step, made func(*tree.Inode) bool) error {
		if img.why != nil {
			img.why.watch(img.tree.Root)
		}
		// The lines of file.include are those without an owner. Other lines cannot know what programs will make.
		fits := func(s *plan.Step, there *tree.Node) bool {
			return made(there.Inode) || hasFeatures && s.Line.Get("owner") == "" && s.Line.Get("stage") == ""
		}
		return plan.Apply(ctx, rules, gardenlinux.FitIncludes(img.tree.Root, batch, fits, o.Warn))
	}

	made := func(*tree.Inode) bool { return false }
	if slices.ContainsFunc(steps, func(s plan.Step) bool { return s.Provisions() }) {
		inRoot := plan.Leading(steps, func(_, s *plan.Step) bool { return s.InRoot() })
		if err := img.runner().Build(ctx, img.tree, steps[:inRoot], hooks); err != nil {
			return err
		}
		img.provisioned, steps = true, steps[inRoot:]
	}
	for _, batch := range plan.Batches(steps) {
		if err := hooks.Apply(batch, made); err != nil {
			return err
		}
	}
	return nil
}

// keepTar writes the tree to [Options.KeepTar], and points all files there. So the
// lines need neither the changes of programs, which are temporary, nor the inputs.
func (img *Image) keepTar(ctx context.Context) error {
	path, err := filepath.Abs(img.options.KeepTar)
	if err != nil {
		return err
	}
	if err := img.tree.LocateAll(ctx); err != nil {
		return err
	}
	staged, err := emit.Stage(ctx, img.tree.Root, emit.Output{Path: path, Type: "tar"}, emit.Options{})
	if err != nil {
		return err
	}
	if err := staged.Commit(); err != nil {
		return err
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	kept, err := img.store.Adopt(ctx, f, infile.Options{Ref: infile.Ref{Name: path}})
	if err != nil {
		return err
	}
	for n := range img.tree.Root.Inodes() {
		if n.Kind != tree.File {
			continue
		}
		if host := n.Content.HostPath(); host != "" {
			img.store.Note(host)
		}
		member, err := kept.Root.Lookup(n.Path(), 0)
		if err != nil {
			return fmt.Errorf("%s: %w", path, n.Errorf("%w", err))
		}
		workcopy.SetContent(n.Inode, member.Inode)
	}
	return nil
}

// once returns a function that passes each message on to warn only the first time.
func once(warn func(message string)) func(message string) {
	var said sync.Map
	return func(message string) {
		_, before := said.LoadOrStore(message, true)
		if !before {
			warn(message)
		}
	}
}
