package provision

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"time"

	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/mogrify/internal/plan"
	"mogrify/mogrify/internal/rootcache"
	"mogrify/mogrify/internal/sandbox"
	"mogrify/mogrify/internal/workcopy"
	"mogrify/transform/tempfile"
	"mogrify/transform/tree"
)

// Hooks let the owner of a tree take part in [Runner.Build].
type Hooks struct {
	// Apply applies entries and rules to the tree. Made reports the inodes that programs have made.
	Apply func(steps []plan.Step, made func(*tree.Inode) bool) error
	// Around is given each change that programs, or the clean-up after them, make to
	// the tree. It must call change once. Cause names them for people.
	Around func(cause lexer.Position, change func() error) error
}

// A build is the state of [Runner.Build].
type build struct {
	*Runner
	tree        *tree.Tree
	hooks       Hooks
	time        int64
	localMirror string
	ownResolver bool // see [rootJob.OwnResolver]

	tempDir string // for the changes
	stages  int    // how many sets of changes have been applied

	digests workcopy.Digests
	hasher  rootcache.Hasher
	changed map[*tree.Inode]bool // by programs; true if they have made it
}

// Build takes steps, which are sorted and end with the stage post at the latest. An
// entry that no program changes stays as it is in t, with its content where it was.
func (r *Runner) Build(ctx context.Context, t *tree.Tree, steps []plan.Step, hooks Hooks) (err error) {
	if err := r.check(t, steps); err != nil {
		return err
	}
	b := &build{Runner: r, tree: t, hooks: hooks, digests: workcopy.Digests{}, changed: map[*tree.Inode]bool{}}
	b.time, b.localMirror = r.buildTime(t, steps), localMirror(steps)
	if b.tempDir, err = tempfile.Mkdir(""); err != nil {
		return err
	}
	defer os.RemoveAll(b.tempDir)

	for _, batch := range plan.Batches(steps) {
		if batch[0].Provisions() {
			err = b.runStage(ctx, batch)
		} else {
			err = hooks.Apply(batch, func(in *tree.Inode) bool { return b.changed[in] })
		}
		if err != nil {
			return err
		}
	}
	if err := b.leaveRoot(ctx); err != nil {
		return err
	}
	return hooks.Around(lexer.Position{File: "the clean-up after provisioning"}, func() error {
		b.finish(slices.ContainsFunc(steps, func(s plan.Step) bool { return gardenlinux.ExpectsBuilder(&s.Line) }))
		return nil
	})
}

// buildTime returns the newest time in the stream, which stands in for the clock.
func (r *Runner) buildTime(t *tree.Tree, steps []plan.Step) int64 {
	newest := t.Root.Newest()
	for i := range steps {
		var in tree.Inode
		if stamp := steps[i].Line.Get("timestamp"); stamp != "" && t.Set(&in, "timestamp", stamp) == nil {
			newest = max(newest, in.Time)
		}
	}
	switch {
	case r.Epoch != nil && (newest == tree.NoTime || newest > *r.Epoch):
		return *r.Epoch
	case newest == tree.NoTime:
		return 0
	}
	return newest
}

// localMirror returns the directory of a mirror that is a file: URL, or "".
func localMirror(steps []plan.Step) string {
	for i := range steps {
		if a := &steps[i].Line; a.Type == "bootstrap" {
			if u, err := url.Parse(a.Get("mirror")); err == nil && u.Scheme == "file" && u.Path != "" {
				return filepath.Clean(u.Path)
			}
		}
	}
	return ""
}

func (b *build) newRootJob() *job {
	j := b.newJob()
	j.Time = b.time
	j.Root = &rootJob{KeepRoot: b.KeepRoot, CacheDir: b.CacheDir, LocalMirror: b.localMirror}
	return j
}

// newStageJob returns the job for steps of one type and one stage.
func (b *build) newStageJob(steps []plan.Step) (*job, error) {
	j := b.newRootJob()
	b.stages++
	j.Root.Stage = steps[0].Turn.Name()
	j.Root.Changes = filepath.Join(b.tempDir, fmt.Sprint(b.stages, ".tar"))
	for i := range steps {
		file, err := b.findFile(&steps[i].Line)
		if err != nil {
			return nil, err
		}
		j.Programs = append(j.Programs, program{steps[i].Line, file})
	}
	if steps[0].Line.Type != "script" {
		// What changes with each commit is kept from mmdebstrap and apt, so that their
		// results do not depend on it.
		j.Variables = slices.DeleteFunc(j.Variables, gardenlinux.IsBuilderVariable)
		j.Time = 0
		return j, nil
	}
	if n, _ := b.tree.Root.Lookup(sandbox.ResolvConf, tree.Follow); n != nil && n.Kind == tree.File && !b.changed[n.Inode] {
		content, err := b.tree.Content(n)
		b.ownResolver = b.ownResolver || err == nil && content.Size > 0
	}
	j.Root.OwnResolver = b.ownResolver
	return j, nil
}

// runStage changes the tree as the programs of steps do, or as the cache says that they did.
func (b *build) runStage(ctx context.Context, steps []plan.Step) error {
	start := time.Now()
	j, err := b.newStageJob(steps)
	if err != nil {
		return err
	}
	files, err := b.addTree(ctx, j)
	if err != nil {
		return err
	}
	entry := b.findInCache(j)
	name, tar := j.Root.Stage, entry.get()
	if tar != nil {
		name += " from the cache"
	} else {
		if _, err := b.run(ctx, j, files); err != nil {
			return err
		}
		entry.put()
		if tar, err = os.Open(j.Root.Changes); err != nil {
			return err
		}
		_ = os.Remove(j.Root.Changes) // so that nothing is left behind, however the run ends
	}
	cause := lexer.Position{File: "the stage " + j.Root.Stage}
	if len(steps) == 1 && steps[0].Line.Type == "script" {
		cause = steps[0].Line.Origin()
	}
	if err := b.hooks.Around(cause, func() error { return b.apply(ctx, tar, cause) }); err != nil {
		return err
	}
	b.report(name, start)
	return nil
}

// addTree gives a job the tree as it is now, and returns the files to send with it.
func (b *build) addTree(ctx context.Context, j *job) (files []*tree.Node, err error) {
	j.Root.Tree, files, err = workcopy.List(ctx, b.tree, b.digests)
	for _, n := range files {
		if n.Kind == tree.File && n.Content.HostPath() != "" {
			b.Store.Note(n.Content.HostPath()) // since a program may read it and then remove it
		}
	}
	return files, err
}

// leaveRoot writes the tree to the directory that is to be kept, if there is one.
func (b *build) leaveRoot(ctx context.Context) error {
	if b.KeepRoot == "" {
		return nil
	}
	j := b.newRootJob()
	files, err := b.addTree(ctx, j)
	if err == nil {
		_, err = b.run(ctx, j, files)
	}
	return err
}

// apply makes the changes in a tar to the tree. The store keeps the tar open, since the
// new contents are read from it.
func (b *build) apply(ctx context.Context, tar *os.File, cause lexer.Position) error {
	o := infile.Options{Ref: infile.Ref{Name: fmt.Sprintf("<provisioned-%d>", b.stages)}}
	members, err := b.Store.Adopt(ctx, tar, o)
	if err != nil {
		return err
	}
	changes, err := workcopy.ReadChanges(members.Root)
	if err != nil {
		return fmt.Errorf("%s: %w", tar.Name(), err)
	}
	for _, text := range changes.Warnings {
		b.Warn(text)
	}
	inodes, err := changes.Apply(b.tree.Root, cause, b.digests)
	for i, in := range inodes {
		b.changed[in] = b.changed[in] || changes.Inodes[i].IsNew
	}
	return err
}

// finish takes out of the tree what belongs to the build, to the clock or to the host.
func (b *build) finish(asBuilder bool) {
	gardenlinux.CleanUp(b.tree.Root)
	for in := range b.changed {
		if in.Time == tree.NoTime || in.Time > b.time {
			in.Time = b.time
		}
	}
	if asBuilder {
		gardenlinux.InheritLabels(b.tree.Root)
	}
}
